"""Moved to `adaptive_odom.ros.playback.node_process`."""

from adaptive_odom.ros.playback.node_process import running_node

__all__ = ["running_node"]
