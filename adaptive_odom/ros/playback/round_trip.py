"""Plays a drive into the real node, and gathers what it publishes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from adaptive_odom.geometry import Array
from adaptive_odom.io.frames import StaticFrames, transform_of
from adaptive_odom.ros.playback.node_process import running_node
from adaptive_odom.scan import ImuSample, Scan


def through_the_node(
    messages: Sequence[Scan | ImuSample], frames: StaticFrames, on_scan: Callable[[], object]
) -> tuple[Array, Array, Array]:
    """The poses, alpha and c, one for each scan."""
    count = sum(isinstance(message, Scan) for message in messages)
    odometry: list[Any] = []
    alpha: list[Any] = []
    c: list[Any] = []
    reports: list[Any] = []
    with running_node(imu_topic="imu", queue_size=count) as node:
        node.player.publish_static(frames)
        node.listen(Odometry, "adaptive_odom/odom", odometry.append)
        node.listen(Float64, "adaptive_odom/alpha", alpha.append)
        node.listen(Float64, "adaptive_odom/c", c.append)
        # Once the last subscription gets a message, the node has found the others too.
        node.listen(DiagnosticArray, "/diagnostics", reports.append)
        node.wait_for(lambda: reports, "the node's diagnostics")
        for _ in node.player.play(messages):
            on_scan()
        node.wait_for(lambda: min(map(len, (odometry, alpha, c))) == count, "the last pose")
    poses = [transform_of(m.pose.pose.position, m.pose.pose.orientation) for m in odometry]
    return np.array(poses), np.array([m.data for m in alpha]), np.array([m.data for m in c])
