"""The latent terms of a model, one to a file.

A study is checked against them, so they import SciPy and Numba only when they need them.
"""
