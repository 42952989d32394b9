"""Lasting terms in a fit: their share of the problem, of the gradient and of the variances."""
