"""Small problems, whose objective is found exactly by a Cholesky factor.

The unknowns are the field by time and node, the lasting terms, and then the fixed effects.
"""
