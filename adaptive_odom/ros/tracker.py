"""One scan's way through the estimator to the pose of the base. Runs on the worker's thread."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.config import Config, settings_of
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.odometry import Odometry
from adaptive_odom.ros.base_frame import BaseFrame
from adaptive_odom.ros.health import Health
from adaptive_odom.ros.scan_order import ScanOrder
from adaptive_odom.scan import Scan


@dataclass(frozen=True)
class Tracked:
    estimate: Estimate  # of the base, in the odometry frame
    frame_id: str  # the base's
    stamp_ns: int
    seconds: float  # spent in the estimator


class Tracker:
    def __init__(self, config: NodeConfig, health: Health) -> None:
        self._config, self._health = config, health
        self._odometry = Odometry(config)
        self.device: str = self._odometry.device
        self.base = BaseFrame(config, health)
        self.path: deque[tuple[int, Array]] = deque(maxlen=config.path_length)
        self.reset()
        health.logger.info(f"Kernel {config.kernel} on {self.device}: {self._odometry.device_note}")

    def track(self, scan: Scan) -> Tracked | None:
        """None if the scan gave no pose, in which case the log says why."""
        if not scan.frame_id:
            self._health.warn("no frame", "The scans have no frame_id; calling it 'lidar'")
            scan = replace(scan, frame_id="lidar")
        if not self._in_order(scan):
            return None
        started = time.perf_counter()
        try:
            estimate = self._odometry.register(scan.points, scan.stamp, scan.point_times)
        except ValueError as error:  # too many points, or a plugin's fault
            self._health.skip("refused", str(error))
            return None
        seconds = time.perf_counter() - started
        if estimate.status == Status.UNUSABLE:  # a filter would take the guess for a measurement
            self._health.skip("unusable", estimate.message)
            return None
        if estimate.status not in (Status.OK, Status.STARTED):
            report = self._health.error if estimate.status == Status.LOST else self._health.warn
            report(estimate.status, f"Tracking state {estimate.status}: {estimate.message}")
        self._order.accept(scan)
        self._T_start_sensor = estimate.pose
        for_base = self.base.express(estimate, scan.frame_id)
        if for_base is None:
            return None
        # A float holds a date to 0.2 microseconds only, so only the offset goes through one.
        stamp_ns = scan.stamp_ns + round((estimate.stamp - scan.stamp) * 1e9)
        self.path.append((stamp_ns, for_base.pose))
        return Tracked(for_base, self._config.base_frame or scan.frame_id, stamp_ns, seconds)

    def reconfigure(self, config: NodeConfig) -> None:
        self.base.reconfigure(config)
        # The estimator would forget what its kernel has learned, even if the change is not for it.
        names, last = settings_of(Config), self._odometry.config
        if any(getattr(config, name) != getattr(last, name) for name in names):
            self._odometry.reconfigure(config)

    def reset(self) -> None:
        self._odometry.reset()
        self._order = ScanOrder()
        self._T_start_sensor = np.eye(4)
        self.base.anchor(np.eye(4), np.eye(4))
        self.path.clear()

    def set_pose(self, T_frame_base: Array, frame_id: str) -> None:
        """Put the base there as of the last scan. The map moves along, and tracking goes on."""
        odom_frame = self._config.odom_frame
        T_odom_frame = self.base.frames.lookup(odom_frame, frame_id or odom_frame)
        if T_odom_frame is None:  # meant for a localiser, whose odometry must not jump
            self._health.logger.warning(
                f"Ignoring initialpose in frame '{frame_id}'. "
                f"To move the odometry, set RViz's fixed frame to '{odom_frame}'"
            )
            return
        self.base.anchor(T_odom_frame @ T_frame_base, self._T_start_sensor)
        self.path.clear()
        self._health.logger.info("Pose set from initialpose")

    def local_map(self) -> Array:
        return self._in_odom_frame(self._odometry.local_map())

    def aligned_points(self) -> tuple[Array, Array]:
        """The last scan's thinned points, and the kernel's weight of each."""
        table = self._odometry.aligned_points()
        return self._in_odom_frame(table[:, :3]), table[:, 3]

    def _in_odom_frame(self, points: Array) -> Array:
        T_odom_start = self.base.odom_from_start(self._order.frame_id) if len(points) else None
        return points[:0] if T_odom_start is None else transform_points(T_odom_start, points)

    def _in_order(self, scan: Scan) -> bool:
        broken = self._order.check(scan)
        if broken is None:
            return True
        # A blank message with a blank stamp is no reason to give up the map.
        if not np.nan_to_num(scan.points, posinf=0, neginf=0).any():
            self._health.skip("unusable", "none of its points is finite and non-zero")
            return False
        if not broken.restart:
            self._health.skip("order", broken.reason)
            return False
        self._health.warn("restart", f"Starting anew at the origin: {broken.reason}")
        self.reset()
        return True
