"""Climate indices, from joint samples of every time."""
