"""Occupancy grids for a planner, one for each storey."""
