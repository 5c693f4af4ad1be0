"""Ray-cast LiDAR scans with exact poses, for the demo, the tests and the benchmarks."""

from adaptive_odom.simulation.scenes import SCENES, simulate
from adaptive_odom.simulation.sensors import SENSORS

__all__ = ["SCENES", "SENSORS", "simulate"]
