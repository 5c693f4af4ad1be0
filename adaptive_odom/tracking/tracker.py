"""One scan's way through the estimator to the pose of the base."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.geometry import Array, invert, transform_points
from adaptive_odom.odometry import Odometry
from adaptive_odom.scan import ImuSample, Scan, WheelSample
from adaptive_odom.tracking.aiding import Aiding, Arrival
from adaptive_odom.tracking.base_frame import odom_from_start, of_base
from adaptive_odom.tracking.merging import MergedScan
from adaptive_odom.tracking.mounts import Mounts
from adaptive_odom.tracking.predictor import Predictor
from adaptive_odom.tracking.rig import Rig
from adaptive_odom.tracking.scan_order import ScanOrder, is_blank


@dataclass(frozen=True)
class Registered:
    """A scan's result, whether or not the base's mount is known."""

    estimate: Estimate  # of the sensor, in the estimator's own frame
    stamp_ns: int  # the instant that the pose describes
    seconds: float  # spent in the estimator
    scan: Scan


@dataclass(frozen=True)
class Tracked:
    estimate: Estimate  # of the base, in the odometry frame
    frame_id: str  # the base's
    stamp_ns: int
    seconds: float
    scan: Scan
    T_odom_sensor: Array


class Tracker:
    """What the node and replay share. Each decides what becomes of a scan that is out of order.

    `add`, `gather` and `receive` may be called from other threads than the rest.
    `warn` takes a kind of fault and a sentence. Several `topics` are fused, in `rig_frame`.
    """

    counts_from_first_scan = True  # else the estimator gets seconds since 1970, good to 0.2 us

    def __init__(
        self,
        odometry: Odometry,
        mounts: Mounts,
        warn: Callable[[str, str], None],
        topics: Sequence[str] = (),
        rig_frame: str = "",
    ) -> None:
        self._odometry, self._mounts = odometry, mounts
        self._aiding = Aiding(odometry, mounts, warn)
        self._rig = None
        if len(topics) > 1:
            self._rig = Rig(topics, odometry.config, mounts, warn, rig_frame)
        self.restart(np.eye(4))

    def add(self, sample: ImuSample | WheelSample) -> None:
        self._aiding.add(sample)

    def gather(self, scan: Scan) -> Sequence[Scan]:
        """What there is to receive now: the scan itself, or any merged ones that it completes."""
        return self._rig.add(scan) if self._rig else [scan]

    def receive(self, scan: Scan) -> Arrival:
        """Note the scan's place among the samples. The result may be registered, or dropped."""
        return self._aiding.receive(scan)

    def restart(self, T_odom_base: Array) -> None:
        """The next scan begins a new map, with the base at this pose."""
        self._odometry.reset()
        self._aiding.restart()
        if self._rig:
            self._rig.mount_check.restart()
        self._order = ScanOrder()
        self._origin_ns: int | None = None  # of all stamps that the estimator is given
        self._last: Registered | None = None  # of the usable scans
        self._was_usable = False  # the very last
        self.place(T_odom_base)

    def place(self, T_odom_base: Array) -> None:
        """Put the base there as of the last scan. The map moves along, and tracking goes on."""
        T_start_sensor = self._last.estimate.pose if self._last else np.eye(4)
        self._anchor = (T_odom_base, T_start_sensor)  # the mount between them may come later

    def register(self, arrival: Arrival) -> Registered:
        """ValueError if the estimator refuses the scan."""
        scan = arrival.scan
        if self._origin_ns is None and not is_blank(scan):
            self._origin_ns = scan.stamp_ns if self.counts_from_first_scan else 0
            if self._odometry.config.level_frame:  # until the IMU knows better, the base is level
                self._odometry.reset(self._mounts.base_from_lidar(scan.frame_id))
        origin_ns = scan.stamp_ns if self._origin_ns is None else self._origin_ns
        started = time.perf_counter()
        if self._origin_ns is not None:
            self._aiding.give_for(arrival, origin_ns)
        stamp = (scan.stamp_ns - origin_ns) / 1_000_000_000
        origins = scan.origins if isinstance(scan, MergedScan) else None
        estimate = self._odometry.register(scan.points, stamp, scan.point_times, origins)
        seconds = time.perf_counter() - started
        stamp_ns = scan.stamp_ns + round((estimate.stamp - stamp) * 1e9)
        registered = Registered(estimate, stamp_ns, seconds, scan)
        if self._last is None:
            self._anchor = (self._anchor[0], estimate.pose)
        self._was_usable = estimate.status != Status.UNUSABLE
        if self._was_usable:
            self._order.accept(scan)
            self._last = registered
        return registered

    def check_mounts(self) -> None:
        """Call it after each usable scan, once its pose has been passed on."""
        if not (self._rig and self._last and isinstance(scan := self._last.scan, MergedScan)):
            return
        T_start_rig = self._rig.mount_check.look_at(scan, self._last.estimate)
        T_base_rig = self._mounts.base_from_lidar(scan.frame_id)
        if T_start_rig is not None and T_base_rig is not None:
            self.restart(self._odom_from_start(T_base_rig) @ T_start_rig @ invert(T_base_rig))

    def express(self, registered: Registered) -> Tracked | None:
        """The result for the base, or None while its mount is unknown."""
        estimate, scan = registered.estimate, registered.scan
        if (T_base_sensor := self._mounts.base_from_lidar(scan.frame_id)) is None:
            return None
        T_odom_start = self._odom_from_start(T_base_sensor)
        return Tracked(
            of_base(estimate, T_odom_start, T_base_sensor),
            self._mounts.base_frame or scan.frame_id,
            registered.stamp_ns,
            registered.seconds,
            scan,
            T_odom_start @ estimate.pose,
        )

    def predictor(self) -> Predictor | None:
        """Carries the last scan's pose on by the IMU. None if the IMU is not in use."""
        if self._last is None or self._origin_ns is None:
            return None
        lidar_frame = self._last.scan.frame_id
        T_base_sensor = self._mounts.base_from_lidar(lidar_frame)
        if T_base_sensor is None or (propagator := self._odometry.propagator()) is None:
            return None
        return Predictor(
            propagator,
            self._origin_ns,
            self._last.stamp_ns,
            self._odom_from_start(T_base_sensor),
            T_base_sensor,
            self._mounts.base_frame or lidar_frame,
        )

    def local_map(self) -> Array:
        return self._in_odom_frame(self._odometry.local_map())

    def aligned_points(self) -> tuple[Array, Array]:
        """The last scan's thinned points, and the kernel's weight of each."""
        table = self._odometry.aligned_points()
        points = self._in_odom_frame(table[:, :3])
        return points, table[: len(points), 3]

    def deskewed_points(self) -> Array:
        """The whole last scan, row for row, with NaN for the points that were filtered out."""
        points = self._odometry.deskewed_points()
        if self._rig and self._last:
            points = points[: sum(self._runs(self._last)[0])]
        return self._in_odom_frame(points).astype(np.float32, copy=False)

    def ray_runs(self) -> tuple[list[int], Array]:
        """For each LiDAR's scan in the last usable one: its number of rows, and where it is."""
        if self._last is None:
            return [], np.empty((0, 3))
        sizes, origins = self._runs(self._last)
        return sizes, self._in_odom_frame(transform_points(self._last.estimate.pose, origins))

    def ray_origins(self) -> Array | None:
        """(3,), or one for each row of `deskewed_points`. None if the last scan was unusable."""
        sizes, origins = self.ray_runs()
        if not (self._was_usable and len(origins)):
            return None
        return origins[0] if len(origins) == 1 else origins.astype(np.float32).repeat(sizes, axis=0)

    @staticmethod
    def _runs(registered: Registered) -> tuple[list[int], Array]:
        if isinstance(scan := registered.scan, MergedScan):
            return scan.part_sizes, np.array([part.T_rig_lidar[:3, 3] for part in scan.parts])
        return [len(scan.points)], registered.estimate.sensor_origin[None]

    def _odom_from_start(self, T_base_sensor: Array) -> Array:
        T_odom_base, T_start_sensor = self._anchor
        is_level = self._odometry.config.level_frame and self._aiding.has_given_imu
        return odom_from_start(T_odom_base, T_start_sensor @ invert(T_base_sensor), is_level)

    def _in_odom_frame(self, points: Array) -> Array:
        T_base_sensor = self._mounts.base_from_lidar(self._order.frame_id)
        if T_base_sensor is None:
            return points[:0]
        return transform_points(self._odom_from_start(T_base_sensor), points)
