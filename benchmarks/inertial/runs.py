"""Scans with the samples that go with them, and our estimator's way through them."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from adaptive_odom import Config, Estimate, Odometry
from adaptive_odom.geometry import Array, invert
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.inertial import Imu, Wheels
from adaptive_odom.simulation.scene import START_NS, Scene
from adaptive_odom.simulation.sensors import SWEEP_NS
from benchmarks.store import stored

LOOK_AHEAD = 0.02  # seconds past a sweep's end, on the IMU's clock, up to which samples are given


def no_samples() -> Array:
    return np.zeros((0, 7))


@dataclass(frozen=True)
class Run:
    scans: list[Scan]
    reference: Array  # (N, 4, 4): the sensor at each scan's last point; NaN where unknown
    imu: Array = field(default_factory=no_samples)  # rows of stamp, angular velocity, acceleration
    T_lidar_imu: Array | None = None
    wheels: Array = field(default_factory=no_samples)  # rows of stamp and twist
    T_lidar_base: Array | None = None


def cast(name: str, scene: Scene) -> Run:
    """The scene's scans, which are cached for as long as its first and last come out the same."""

    def all_scans() -> dict[str, Array]:
        scans, poses = zip(*map(scene.scan, range(scene.scans)), strict=True)
        return {
            "points": np.concatenate([scan.points for scan in scans]),
            "times": np.concatenate([scan.point_times for scan in scans]),
            "offsets": np.cumsum([0] + [len(scan.points) for scan in scans]),
            "poses": np.array(poses),
        }

    ends = b"".join(scene.scan(number)[0].points.tobytes() for number in (0, scene.scans - 1))
    arrays = stored(f"inertial/{name}", hashlib.sha256(ends).hexdigest(), all_scans)
    scans = [
        Scan(arrays["points"][begin:end], START_NS + number * SWEEP_NS, arrays["times"][begin:end])
        for number, (begin, end) in enumerate(pairwise(arrays["offsets"]))
    ]
    return Run(scans, arrays["poses"])


def with_simulated_aids(run: Run, scene: Scene, imu: Imu | None, wheels: Wheels | None) -> Run:
    numbers = range(len(run.scans) + 1)
    inertial = [
        [sample.stamp_ns / 1e9, *sample.angular_velocity, *sample.acceleration]
        for number in numbers
        for sample in (imu.samples(scene, number) if imu else [])
    ]
    rolled = [
        [sample.stamp_ns / 1e9, *sample.twist]
        for number in numbers
        for sample in (wheels.samples(scene, number) if wheels else [])
    ]
    return Run(
        run.scans,
        run.reference,
        np.reshape(inertial, (-1, 7)),
        imu.T_lidar_imu if imu else None,
        np.reshape(rolled, (-1, 7)),
        None if scene.T_base_sensor is None else invert(scene.T_base_sensor),
    )


def unaided(run: Run) -> Run:
    return Run(run.scans, run.reference)


def end_of(scan: Scan) -> float:
    return scan.stamp + (0.0 if scan.point_times is None else float(scan.point_times.max()))


def tracked(run: Run, config: Config) -> Iterator[Estimate]:
    """Samples are given up to each sweep's end, by the clock offset that has been found so far."""
    odometry, offset, given, rolled = Odometry(config), 0.0, 0, 0
    if run.T_lidar_imu is not None:
        odometry.set_imu_mount(run.T_lidar_imu)
    if run.T_lidar_base is not None:
        odometry.set_wheel_mount(run.T_lidar_base)
    imu, wheels = ([(float(row[0]), row[1:]) for row in rows] for rows in (run.imu, run.wheels))
    ends = [end_of(scan) + LOOK_AHEAD for scan in run.scans]
    for scan, end in zip(run.scans, ends, strict=True):
        while given < len(imu) and not imu[given][0] > end + max(offset, 0.0):
            stamp, readings = imu[given]
            odometry.add_imu(stamp, readings[:3], readings[3:])
            given += 1
        while rolled < len(wheels) and wheels[rolled][0] <= end:
            odometry.add_wheel_twist(*wheels[rolled])
            rolled += 1
        estimate = odometry.register(scan.points, scan.stamp, scan.point_times)
        offset = estimate.imu.clock_offset if estimate.imu else 0.0
        yield estimate
