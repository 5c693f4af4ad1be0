"""Loop closure on every recording and scene, with each loop checked against the reference."""

from __future__ import annotations

import functools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp
from adaptive_odom.mapping import Mapper
from adaptive_odom.mapping.transforms import separation, shifted
from adaptive_odom.simulation.scenes import build_scene
from benchmarks.mapping import drives
from benchmarks.mapping.drives import Drive
from benchmarks.mapping.warehouse import warehouse
from benchmarks.report import table, verdict

RECORDINGS = ("kitti-00", "campus", "avia", "avia-shaken", "hall", "nuscenes", "roundabout")
SCENES = ("corridor", "tunnel", "street", "motorway", "swung_hall")
# A loop is false beyond this many metres from the reference. KITTI's is itself up to 2.6 m off
# at a crossing, where it puts the two passes over one road 1.4 m above each other.
RECORDED_TOLERANCE, SIMULATED_TOLERANCE, ANGLE_TOLERANCE = 3.0, 0.3, math.radians(5)
HEADER = (
    "Drive",
    "Scans",
    "Loops",
    "False",
    "Unchecked",
    "Farthest, m",
    "Pieces joined",
    "ATE before, m",
)
HEADER += ("ATE after, m", "CPU time, s", "Target: none false")


@dataclass(frozen=True)
class Closed:
    drive: Drive
    mapper: Mapper
    seconds: float

    @property
    def poses(self) -> Array:
        return self.mapper.corrections() @ self.drive.poses

    def row(self, tolerance: float) -> list[object]:
        drive, summary, truth = self.drive, self.mapper.summary(), self.drive.true_poses()
        false, unchecked, farthest = 0, 0, 0.0
        for loop, edge in zip(self.mapper.loops, self.mapper.graph.loops, strict=True):
            if not {loop.earlier, loop.later} <= truth.keys():
                unchecked += loop.kept
                continue
            first, second = (drive.scans[number].pose for number in (loop.earlier, loop.later))
            T_odom_odom = shifted(first[:3, 3]) @ edge.T_first_second @ shifted(-second[:3, 3])
            true = invert(truth[loop.earlier]) @ truth[loop.later]
            distance, angle = separation(invert(first) @ T_odom_odom @ second, true)
            false += loop.kept and (distance > tolerance or angle > ANGLE_TOLERANCE)
            farthest = max(farthest, loop.kept * distance)
        return [
            *(drive.name, len(drive.scans), summary["loops"], false, unchecked, farthest),
            "{pieces_joined} of {pieces}".format(**summary),
            *(drive.error(drive.poses), drive.error(self.poses), self.seconds, verdict(not false)),
        ]


def close(drive: Drive) -> Closed:
    start = time.process_time()
    with Mapper(dense=False) as mapper:
        for scan in drive.scans:
            mapper.add(scan)
        mapper.finish()
    return Closed(drive, mapper, time.process_time() - start)


@functools.cache
def closed(name: str) -> Closed:
    return close(drives.recorded(name))


def with_drift(drive: Drive, degrees_per_100_m: float) -> Drive:
    """As if the odometry kept turning left."""
    scans, error = [drive.scans[0]], np.eye(4)
    for before, scan in pairwise(drive.scans):
        turn = math.radians(degrees_per_100_m) * math.dist(before.position, scan.position) / 100
        at_sensor = shifted(scan.position)
        error = error @ at_sensor @ se3_exp(np.array([0, 0, 0, 0, 0, turn])) @ invert(at_sensor)
        scans.append(drives.moved(scan, error))
    return replace(drive, name=f"{drive.name}, {degrees_per_100_m:g}° more per 100 m", scans=scans)


def in_warehouse(stocked: bool = False) -> Drive:
    scene = warehouse(0, stocked)
    name = "stocked warehouse" if stocked else "warehouse"
    return drives.simulated(name, scene, range(scene.scans))


def real() -> str:
    rows = [closed(name).row(RECORDED_TOLERANCE) for name in RECORDINGS]
    kitti = drives.recorded("kitti-00")
    for drive in (with_drift(kitti, 0.7), drives.carried(kitti, 1150, 1400)):
        rows.append(close(drive).row(RECORDED_TOLERANCE))
    return table(HEADER, rows)


def simulated() -> str:
    def all_drives() -> Iterator[Drive]:
        for name in SCENES:
            scene = build_scene(name)
            yield drives.simulated(name, scene, range(scene.scans))
        for stocked in (False, True):
            yield (drive := in_warehouse(stocked))
            yield with_drift(drive, 1.0)
            yield drives.carried(drive, 400, 600)

    return table(HEADER, [close(drive).row(SIMULATED_TOLERANCE) for drive in all_drives()])
