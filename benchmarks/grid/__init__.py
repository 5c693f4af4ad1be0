"""Occupancy grids, and what moving things leave in the dense map."""
