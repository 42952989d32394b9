"""Meshes of space and time, and interpolation from them."""
