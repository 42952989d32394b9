"""Leave-one-out errors, and what they tell: of the spread, of habits, and of suspect data."""
