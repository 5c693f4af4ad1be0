"""The steps that turn one scan into a pose: thinning, the map, the motion model, the solver."""
