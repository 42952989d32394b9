"""Meshes, finite elements, projection, space-time precision and priors."""
