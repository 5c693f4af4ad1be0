"""The public path of the odometry node."""

from adaptive_odom.ros.odometry.node import OdometryNode

__all__ = ["OdometryNode"]
