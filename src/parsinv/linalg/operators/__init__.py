"""Space-time matrices and the dense, banded and triangular steps that act on them."""
