"""Ray-cast LiDAR scans with exact poses, for the demo, the tests and the benchmarks."""

from adaptive_odom.simulation.scenes import SCENES, simulate

__all__ = ["SCENES", "simulate"]
