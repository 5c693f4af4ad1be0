"""Reference trajectories, in the layouts that data sets and tools give them."""
