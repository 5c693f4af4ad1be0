"""Gives the estimator the IMU and wheel samples that belong to a scan, and their mounts."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.odometry import Odometry
from adaptive_odom.scan import ImuSample, Scan, WheelSample
from adaptive_odom.tracking.mounts import Mounts
from adaptive_odom.tracking.samples import SampleQueue
from adaptive_odom.tracking.scan_order import rough_end_ns

CLOCK_MARGIN_NS = 250_000_000  # the estimator finds an offset between the clocks of up to 0.2 s
LONGEST_DELAY_NS = 1_000_000_000  # a sample that is older than a scan by more is on another clock


@dataclass(frozen=True)
class Arrival:
    """A scan, and its place among the samples."""

    scan: Scan
    imu_samples: int  # how many arrived before it
    wheel_samples: int
    imu_is_silent: bool  # since the scan before
    time: float  # of `time.monotonic`


class Aiding:
    """`add` and `receive` may be called from any thread, and the rest from the estimator's."""

    def __init__(
        self, odometry: Odometry, mounts: Mounts, warn: Callable[[str, str], None]
    ) -> None:
        self._odometry, self._mounts, self._warn = odometry, mounts, warn
        self.changed = threading.Condition()  # guards the queues, and signals each sample
        self.imu: SampleQueue[ImuSample] = SampleQueue()
        self.wheels: SampleQueue[WheelSample] = SampleQueue()
        self._imu_samples_at_last_scan = 0
        self.restart()

    def add(self, sample: ImuSample | WheelSample) -> None:
        with self.changed:
            if isinstance(sample, ImuSample):
                self.imu.put(sample)
            else:
                self.wheels.put(sample)
            self.changed.notify_all()

    def receive(self, scan: Scan) -> Arrival:
        with self.changed:
            silent = self.imu.received == self._imu_samples_at_last_scan
            self._imu_samples_at_last_scan = self.imu.received
            return Arrival(scan, self.imu.received, self.wheels.received, silent, time.monotonic())

    def restart(self) -> None:
        """Call it when the estimator is reset."""
        self.has_given_imu = False
        self._just_restarted = self.imu.received + self.wheels.received > 0
        self._given_mounts: dict[str, Array] = {}

    def give_for(self, arrival: Arrival, origin_ns: int) -> None:
        """All that arrived before the scan, and of the rest what its sweep can use."""
        if not (self.imu.received or self.wheels.received):
            return
        end_ns = rough_end_ns(arrival.scan)
        span = (end_ns - LONGEST_DELAY_NS, end_ns + CLOCK_MARGIN_NS)
        with self.changed:
            imu = self.imu.take_first(arrival.imu_samples) + self.imu.take_between(*span)
            wheels = self.wheels.take_first(arrival.wheel_samples) + self.wheels.take_between(*span)
        if self._just_restarted:  # after a jump back in time, the last lap's samples lie ahead
            imu = [sample for sample in imu if sample.stamp_ns <= span[1]]
            wheels = [sample for sample in wheels if sample.stamp_ns <= span[1]]
            self._just_restarted = False
        self._give(imu, wheels, arrival.scan.frame_id, origin_ns)

    def _give(
        self, imu: list[ImuSample], wheels: list[WheelSample], lidar_frame: str, origin_ns: int
    ) -> None:
        if imu:
            # Without a mount, the estimator learns its rotation.
            T_lidar_imu = self._mounts.lidar_from_imu(lidar_frame, imu[-1].frame_id)
            self._set_mount("imu", T_lidar_imu, self._odometry.set_imu_mount)
            self.has_given_imu = True
        for sample in imu:
            stamp = (sample.stamp_ns - origin_ns) / 1e9
            self._odometry.add_imu(stamp, sample.angular_velocity, sample.acceleration)
        if wheels:
            T_lidar_base = self._mounts.lidar_from_wheels(lidar_frame, wheels[-1].frame_id)
            if T_lidar_base is None:
                self._warn(
                    "wheel mount",
                    f"No static transform joins the wheels' frame '{wheels[-1].frame_id}' to the "
                    f"scans' frame '{lidar_frame}', so the two are taken to be the same",
                )
            self._set_mount("wheels", T_lidar_base, self._odometry.set_wheel_mount)
        for twist in wheels:
            self._odometry.add_wheel_twist((twist.stamp_ns - origin_ns) / 1e9, twist.twist)

    def _set_mount(self, name: str, mount: Array | None, setter: Callable[[Array], None]) -> None:
        """Only a change is passed on, since it undoes what was learned about the mount."""
        given = self._given_mounts.get(name)
        if mount is not None and (given is None or not np.array_equal(mount, given)):
            self._given_mounts[name] = mount
            setter(mount)
