"""Selected inversion of a space-time matrix: the block recursion, and RBMC on top of it."""
