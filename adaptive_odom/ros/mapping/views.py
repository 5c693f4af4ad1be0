"""The map node's large, latched topics. Each is drawn only for a subscriber."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2

from adaptive_odom.ros.mapping.jobs import Building, Localising
from adaptive_odom.ros.mapping.outputs import NEWEST
from adaptive_odom.ros.mapping.settings import MapSettings
from adaptive_odom.ros.messages import cloud_message, header_of, pose_message

DRAWN_POINTS = 300_000
INTERVAL = 5.0  # s
SHARE_OF_TIME = 0.1  # that one view may take from the scans


@dataclass
class _View:
    publisher: Any
    draw: Callable[[Any], Any]  # a header in, and a message or None out
    scans: int = 0  # that it shows
    due_at: float = 0.0


class Views:
    """`work` runs a function on the thread that has the job."""

    def __init__(
        self,
        node: Any,
        settings: MapSettings,
        job: Building | Localising,
        work: Callable[[Callable[[], None]], None],
    ) -> None:
        self._frame, self._job, self._work = settings.map_frame, job, work
        cloud = _View(node.create_publisher(PointCloud2, "~/map", NEWEST), self._cloud)
        path = _View(node.create_publisher(Path, "~/path", NEWEST), self._path)
        self._changing = [path, cloud] if settings.builds_map else [path]
        if settings.prior_map:
            self._publish(cloud, 0)

    def refresh(self, scans: int, stamp_ns: int) -> None:
        for view in self._changing:
            is_due = view.scans != scans and time.monotonic() >= view.due_at
            if is_due and view.publisher.get_subscription_count():
                view.scans, view.due_at = scans, float("inf")
                self._work(partial(self._publish, view, stamp_ns))

    def _publish(self, view: _View, stamp_ns: int) -> None:
        began = time.monotonic()
        try:
            if (message := view.draw(header_of(stamp_ns, self._frame))) is not None:
                view.publisher.publish(message)
        finally:
            view.due_at = began + max(INTERVAL, (time.monotonic() - began) / SHARE_OF_TIME)

    def _cloud(self, header: Any) -> PointCloud2:
        return cloud_message(header, self._job.overview(DRAWN_POINTS))

    def _path(self, header: Any) -> Path:
        poses = [
            PoseStamped(header=header_of(stamp_ns, self._frame), pose=pose_message(pose))
            for stamp_ns, pose in self._job.path()
        ]
        return Path(header=header, poses=poses)
