"""Topics for RViz and for mappers. Nothing is fetched or built for one that has no subscriber."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2

from adaptive_odom.geometry import Array
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.messages import cloud_message, header_of, pose_message
from adaptive_odom.tracking.live import LiveTracker
from adaptive_odom.tracking.tracker import Tracked

DESKEWED_DEPTH = 20  # a mapper needs every scan, and a backlog comes out in a burst


class Viewers:
    def __init__(self, node: Any, config: NodeConfig, tracker: LiveTracker) -> None:
        self._frame, self._tracker = config.odom_frame, tracker
        self._aligned = node.create_publisher(PointCloud2, "~/aligned_points", 2)
        self._deskewed = node.create_publisher(PointCloud2, "~/deskewed_points", DESKEWED_DEPTH)
        self._map = node.create_publisher(PointCloud2, "~/local_map", 1)
        self._path = node.create_publisher(Path, "~/path", 1)
        self._stamp_ns = 0
        self._pose_messages: dict[tuple[int, bytes], PoseStamped] = {}

    def publish_deskewed(self, tracked: Tracked) -> tuple[tuple[int, Array], ...]:
        """Returns how many of the cloud's rows are each LiDAR's, and where that is."""
        sizes, origins = self._tracker.ray_runs()
        kept: Array = np.empty(0, np.intp)
        if self._deskewed.get_subscription_count():
            points = self._tracker.deskewed_points()
            kept = np.flatnonzero(np.isfinite(points[:, 0]))
            self._deskewed.publish(self._cloud_of(tracked, points, kept))
        counts = np.diff(kept.searchsorted(np.cumsum(sizes)), prepend=0)
        return tuple(zip(counts.tolist(), origins, strict=True))

    def publish_aligned(self, tracked: Tracked) -> None:
        self._stamp_ns = tracked.stamp_ns
        if self._aligned.get_subscription_count():
            points, weights = self._tracker.aligned_points()
            header = header_of(tracked.stamp_ns, self._frame)
            self._aligned.publish(cloud_message(header, points, weight=weights))

    def watched(self) -> bool:
        return bool(self._path.get_subscription_count() or self._map.get_subscription_count())

    def publish_path_and_map(self) -> None:
        header = header_of(self._stamp_ns, self._frame)
        if self._path.get_subscription_count():
            self._path.publish(Path(header=header, poses=self._path_poses()))
        if self._map.get_subscription_count():
            self._map.publish(cloud_message(header, self._tracker.local_map()))

    def _cloud_of(self, tracked: Tracked, points: Array, kept: Array) -> PointCloud2:
        intensities = tracked.scan.intensities
        extra = {} if intensities is None else {"intensity": intensities[kept]}
        header = header_of(tracked.stamp_ns, self._frame)
        cloud = cloud_message(header, points.take(kept, axis=0), **extra)
        cloud.is_dense = True
        return cloud

    def _path_poses(self) -> list[PoseStamped]:
        """Each pose is converted once: a thousand of them would hold up a scan."""
        earlier, self._pose_messages = self._pose_messages, {}
        for stamp_ns, pose in self._tracker.path:
            key = (stamp_ns, pose.tobytes())
            self._pose_messages[key] = earlier.get(key) or PoseStamped(
                header=header_of(stamp_ns, self._frame), pose=pose_message(pose)
            )
        return list(self._pose_messages.values())
