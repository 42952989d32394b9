"""A space-time field u together with lasting unknowns v, which every time step sees.

Vectors are flat: a rank's own steps of u, followed on rank 0 by all of v.
"""
