"""Formulas as R users write them. They are read as data, and never run."""
