"""Krylov solvers and samplers, with their back ends."""
