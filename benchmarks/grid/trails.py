"""What traffic that keeps pace with the sensor leaves in the dense map."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom import Status
from adaptive_odom.geometry import transform_points
from adaptive_odom.mapping import PosedScan
from adaptive_odom.mapping.dense.merging import VOXEL
from adaptive_odom.mapping.voxels import first_in_voxel
from adaptive_odom.simulation.motion import poses_from
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.sensors import SWEEP, SWEEP_NS, Spinning
from adaptive_odom.simulation.shapes import Box, Cylinder, Foliage, Ground, Shape
from adaptive_odom.simulation.world import TILE, World
from benchmarks.grid.saving import saved_cloud
from benchmarks.report import table

CAR = Spinning(64, 600, (-24.8, 2.0), max_range=80.0)
ROBOT = Spinning(16, 900, (-15.0, 15.0), max_range=80.0)
SECONDS, ENDS = 12.0, 2.0  # the drive, and what is left out of the count at each end
STILL, MOVING, AT_AN_END = 1.0, 2.0, 3.0  # as intensities


class Case(NamedTuple):
    sensor: Spinning
    height: float
    speed: float
    mover: Box  # from the ground under the sensor


VAN, PERSON = (5.0, 2.0, 2.0), (0.4, 0.5, 1.7)
CASES = {
    "A van 10 m ahead, at 8 m/s": Case(CAR, 1.7, 8.0, Box((12.5, 0, 1.25), VAN)),
    "A van 4 m ahead, at 1.5 m/s": Case(CAR, 1.7, 1.5, Box((6.5, 0, 1.25), VAN)),
    "A van alongside, at 3 m/s": Case(CAR, 1.7, 3.0, Box((2, 3, 1.25), VAN)),
    "A cyclist ahead, at 4 m/s": Case(CAR, 1.7, 4.0, Box((7, -1.5, 0.85), (1.7, 0.5, 1.7))),
    "A person 2 m ahead, at 0.8 m/s": Case(ROBOT, 0.8, 0.8, Box((2, 0, 0.85), PERSON)),
    "A person 3 m behind, at 1.2 m/s": Case(ROBOT, 0.8, 1.2, Box((-3, 0.4, 0.85), PERSON)),
    "The robot's mast, at 0.5 m/s": Case(ROBOT, 0.8, 0.5, Box((-0.6, 0, 0.6), (0.1, 0.4, 1.2))),
}


def trails() -> str:
    rows = []
    for name, case in CASES.items():
        scans = list(followed(case))
        labels = saved_cloud(scans).intensities
        seen = np.concatenate([scan.intensities for scan in scans])
        seen = seen[first_in_voxel(np.concatenate([scan.points for scan in scans]), VOXEL)]
        rows.append(
            (name, *(100 * (labels == k).sum() / (seen == k).sum() for k in (MOVING, STILL)))
        )
    return table(("Scene", "Trail kept, %", "The rest kept, %"), rows)


def followed(case: Case) -> Iterator[PosedScan]:
    """At exact poses, in a street that has only sky at its ends."""
    for number in range(round(SECONDS / SWEEP)):
        x, zero = case.speed * number * SWEEP, np.zeros(1)
        pose = poses_from((x, 0.0, case.height), zero, zero + 0.004 * np.sin(x), zero)[0]
        mover = replace(case.mover, centre=tuple(np.add(case.mover.centre, (x, 0, 0))))
        world = World(lambda *tile, mover=mover: _street(*tile, mover), 0, Ground())
        motion = lambda times, pose=pose: np.tile(pose, (len(times), 1, 1))  # noqa: E731
        scan, _ = Scene(world, motion, lambda _, x=x: x, 0, 1, case.sensor).scan(number)
        points = transform_points(pose, scan.points)
        is_moving = (np.abs(points - mover.centre) < np.divide(mover.size, 2) + 0.08).all(axis=1)
        label = MOVING if ENDS <= number * SWEEP < SECONDS - ENDS else AT_AN_END
        labels = np.where(is_moving & (points[:, 2] > 0.04), label, STILL)
        yield PosedScan(number * SWEEP_NS, pose, Status.OK, points, labels)


def _street(start: float, rng: np.random.Generator, mover: Box) -> Iterator[Shape]:
    if start <= mover.centre[0] < start + TILE:
        yield mover
    for side in (-1, 1):
        for x in start + np.arange(0, TILE, 20.0):
            car, tree = x + rng.uniform(0, 20, 2)
            yield Box((x, side * rng.uniform(15, 17), 4), (16, 8, 8))
            yield Box((car, side * 5.5, 0.75), (4.4, 1.8, 1.5))
            yield Cylinder((tree, side * 8, 1.2), 0.1, 2.4)
            yield Foliage((tree, side * 8, 3.2), 1.6)
            yield Cylinder((x, side * 4.4, 0.5), 0.05, 1.0)
