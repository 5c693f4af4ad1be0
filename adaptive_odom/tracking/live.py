"""Tracking on a robot: a pose that is in doubt is withheld, and none waits long for the IMU."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from adaptive_odom.config import Config, settings_of
from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.odometry import Odometry
from adaptive_odom.scan import Scan, topic_names
from adaptive_odom.tracking.aiding import CLOCK_MARGIN_NS, Arrival
from adaptive_odom.tracking.mounts import Mounts
from adaptive_odom.tracking.scan_order import is_blank, rough_end_ns
from adaptive_odom.tracking.tracker import Tracked, Tracker

IMU_PATIENCE = 0.03  # s from a scan's arrival: three samples of a 100 Hz IMU


class Faults(Protocol):
    """Where faults go. Each has a kind, so that one which repeats can be told from a new one."""

    logger: Any

    def warn(self, kind: str, text: str) -> None: ...
    def error(self, kind: str, text: str) -> None: ...
    def skip(self, kind: str, reason: str) -> None: ...
    def clear(self, kind: str) -> None: ...


class PoseFirstOdometry(Odometry):
    """Leaves the map to `update_map`, or else to the next scan, so that the pose can go out."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._pipeline.maps_later = True

    def update_map(self) -> None:
        self._on_device(lambda: self._pipeline.work.map.catch_up())


class LiveTracker(Tracker):
    counts_from_first_scan = False  # so its poses are exactly those of `register` with ROS's stamps

    def __init__(self, config: NodeConfig, faults: Faults) -> None:
        self.config, self._faults, self.frames = config, faults, StaticFrames()
        mounts = Mounts(self.frames, config.base_frame)
        odometry = PoseFirstOdometry(config)
        self.update_map = odometry.update_map
        super().__init__(odometry, mounts, faults.warn, topic_names(config.topic))
        self.device: str = self._odometry.device
        self.path: deque[tuple[int, Array]] = deque(maxlen=config.path_length)
        self._checked_frame: str | None = None  # the base whose place on /tf has been checked
        faults.logger.info(f"Kernel {config.kernel} on {self.device}: {self._odometry.device_note}")

    def receive(self, scan: Scan) -> Arrival:
        if not scan.frame_id:
            self._faults.warn("no frame", "The scans have no frame_id; calling it 'lidar'")
            scan = replace(scan, frame_id="lidar")
        return super().receive(scan)

    def wait_for_imu(self, arrival: Arrival) -> None:
        """Until the IMU covers the sweep, if it is about to. A silent or foreign one is not."""
        if arrival.imu_is_silent:
            return
        state = self._last.estimate.imu if self._last else None
        needed_ns = rough_end_ns(arrival.scan) + (round(1e9 * state.clock_offset) if state else 0)
        imu, changed = self._aiding.imu, self._aiding.changed
        with changed:
            changed.wait_for(
                lambda: not 0 < needed_ns - (imu.newest_ns or 0) < CLOCK_MARGIN_NS,
                timeout=arrival.time + IMU_PATIENCE - time.monotonic(),
            )

    def track(self, arrival: Arrival) -> Tracked | None:
        """None if the scan gave no pose, in which case the log says why."""
        if not self._in_order(arrival.scan):
            return None
        try:
            registered = self.register(arrival)
        except ValueError as error:  # too many points, or a plugin's fault
            self._faults.skip("refused", str(error))
            return None
        status, message = registered.estimate.status, registered.estimate.message
        if status == Status.UNUSABLE:  # a filter would take the guess for a measurement
            self._faults.skip("unusable", message)
            return None
        if status not in (Status.OK, Status.STARTED):
            report = self._faults.error if status == Status.LOST else self._faults.warn
            report(status, f"Tracking state {status}: {message}")
        if (tracked := self.express(registered)) is None:
            self._faults.error(
                "mount",
                f"No odometry until /tf_static joins base_frame '{self.config.base_frame}' to "
                f"the scans' frame '{arrival.scan.frame_id}'. Frames on it so far: "
                f"{', '.join(self.frames.names()) or 'none'}",
            )
            return None
        if tracked.frame_id != self._checked_frame:
            self._faults.clear("mount")
            self._check_tf_tree(tracked.frame_id)
        self.path.append((tracked.stamp_ns, tracked.estimate.pose))
        return tracked

    def add_static(self, transforms: Iterable[Any]) -> None:
        for refusal in self.frames.add(transforms):
            self._faults.warn("static transform", refusal)
        self._checked_frame = None

    def reconfigure(self, config: NodeConfig) -> None:
        self.config, self._checked_frame = config, None
        # The estimator would forget what its kernel has learned, even if the change is not for it.
        names, last = [*settings_of(Config), "plugin_settings"], self._odometry.config
        if any(getattr(config, name) != getattr(last, name) for name in names):
            self._odometry.reconfigure(config)

    def reset(self) -> None:
        self.restart(np.eye(4))
        self.path.clear()

    def set_pose(self, T_frame_base: Array, frame_id: str) -> None:
        odom_frame = self.config.odom_frame
        T_odom_frame = self.frames.lookup(odom_frame, frame_id or odom_frame)
        if T_odom_frame is None:  # meant for a localiser, whose odometry must not jump
            self._faults.logger.warning(
                f"Ignoring initialpose in frame '{frame_id}'. "
                f"To move the odometry, set RViz's fixed frame to '{odom_frame}'"
            )
            return
        self.place(T_odom_frame @ T_frame_base)
        self.path.clear()
        self._faults.logger.info("Pose set from initialpose")

    def _in_order(self, scan: Scan) -> bool:
        if (broken := self._order.check(scan)) is None:
            return True
        if is_blank(scan):
            self._faults.skip("unusable", "none of its points is finite and non-zero")
            return False
        if not broken.restart:
            self._faults.skip("order", broken.reason)
            return False
        self._faults.warn("restart", f"Starting anew at the origin: {broken.reason}")
        self.reset()
        return True

    def _check_tf_tree(self, base_frame: str) -> None:
        self._checked_frame = base_frame
        config, link = self.config, self.frames.links.get(base_frame)
        if base_frame == config.odom_frame:
            self._faults.warn(
                "tree",
                f"The scans are in odom_frame '{base_frame}' already, so /tf is off. "
                "The node needs them in the sensor's own frame",
            )
        elif link and config.publish_tf and not config.invert_tf:
            self._faults.warn(
                "tree",
                f"'{base_frame}' is fixed to '{link[0]}', and /tf now gives it a second parent. "
                "Set base_frame to the root of the robot, or invert_tf to true",
            )
