"""LiDAR odometry that learns its robust kernel from every scan."""

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.odometry import Odometry
from adaptive_odom.pairs import register_pairs

__all__ = ["Config", "Estimate", "Odometry", "Status", "register_pairs"]
