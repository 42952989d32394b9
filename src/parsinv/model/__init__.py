"""Meshes, finite elements, the terms and likelihoods of a model, and their parameters."""
