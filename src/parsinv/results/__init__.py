"""What is asked of a finished fit: predictions, grids, summaries, scores and the verdict."""
