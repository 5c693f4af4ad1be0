"""LiDAR odometry that learns its robust kernel from every scan."""

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.odometry import Odometry

__all__ = ["Config", "Estimate", "Odometry", "Status"]
