"""Selected inversion of any sparse positive definite matrix, which every rank holds whole."""
