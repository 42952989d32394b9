"""Linear algebra for large precision matrices. Knows no weather and no files."""
