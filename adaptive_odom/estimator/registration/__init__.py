"""Thinning, the local map, matching and the solver."""
