"""Feeds a recording to the odometry, scan by scan."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass

from adaptive_odom.estimate import Estimate
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.recording import Recording
from adaptive_odom.odometry import Odometry

JUMP_BACK_NS = 1_000_000_000  # less is a late scan, which the odometry calls unusable


@dataclass(frozen=True)
class Step:
    index: int
    stamp_ns: int  # the instant that the pose describes
    pose: Array  # of the base frame if there is one, else of the sensor
    estimate: Estimate
    seconds: float  # spent in `register`


def replay(recording: Recording, odometry: Odometry) -> Iterator[Step]:
    """One step for every scan. Poses, and the odometry's points, start from the base's frame."""
    odometry.reset(recording.T_base_sensor)
    T_sensor_base = invert(recording.T_base_sensor)
    origin_ns, latest_ns, T_odom_sensor = None, 0, recording.T_base_sensor
    for index, scan in enumerate(recording):
        if len(scan.points):
            if origin_ns is not None and scan.stamp_ns < latest_ns - JUMP_BACK_NS:
                recording.warn_of_scan(
                    f"Time jumps back at scan {index}: a new map begins at the last pose"
                )
                odometry.reset(T_odom_sensor)
                origin_ns = None
            if origin_ns is None:
                origin_ns = latest_ns = scan.stamp_ns
            elif scan.stamp_ns == latest_ns:
                recording.warn("Scans share a stamp; if the stamps are wrong, --rate replaces them")
            latest_ns = max(latest_ns, scan.stamp_ns)
        # Seconds since 1970 would not hold nanoseconds in a float.
        zero_ns = scan.stamp_ns if origin_ns is None else origin_ns
        started = time.perf_counter()
        estimate = odometry.register(scan.points, (scan.stamp_ns - zero_ns) / 1e9, scan.point_times)
        seconds = time.perf_counter() - started
        T_odom_sensor = estimate.pose
        stamp_ns = zero_ns + round(estimate.stamp * 1e9)
        yield Step(index, stamp_ns, T_odom_sensor @ T_sensor_base, estimate, seconds)
