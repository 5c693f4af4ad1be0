"""Scans with the samples that go with them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from adaptive_odom.geometry import Array, invert
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.inertial import Imu, Wheels
from adaptive_odom.simulation.scene import Scene
from benchmarks.replay import Aids, Input
from benchmarks.sequences import cast_whole

MOUNTS = {"imu": "T_lidar_imu", "wheels": "T_lidar_base"}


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

    @property
    def inputs(self) -> list[Input]:
        return [(scan.points, scan.stamp, scan.point_times) for scan in self.scans]

    def aids(self, wanted: tuple[str, ...]) -> Aids:
        names = [name for aid in wanted for name in (aid, MOUNTS[aid])]
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def cast(name: str, scene: Scene) -> Run:
    return Run(*cast_whole(f"inertial/{name}", scene))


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


def end_of(scan: Scan) -> float:
    return scan.stamp + (0.0 if scan.point_times is None else float(scan.point_times.max()))
