"""Ordinary ways in which the same drive could have been recorded."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan

KITTI_GROUND = -1.4  # metres: the road is 1.73 m under the scanner

Variation = Callable[[list[Scan]], list[Scan]]


def kitti_lasers(points: Array) -> Array:
    """Each point's laser: KITTI stores one laser's turn after another, each from straight ahead."""
    turns = np.diff(np.arctan2(points[:, 1], points[:, 0]) % math.tau, prepend=0) / math.tau
    # A point may slip back over the seam. The sky's gaps are long too, but never a whole turn.
    lasers: Array = np.cumsum(turns < -0.5) - np.cumsum(turns > 0.95)
    return lasers


def _every(step: int, first: int, scans: list[Scan]) -> list[Scan]:
    return scans[first::step]


def _from(share: float, scans: list[Scan]) -> list[Scan]:
    return scans[round(share * len(scans)) :]


def _rounded(scans: list[Scan]) -> list[Scan]:
    """Far too little to matter, unless the result hangs on chance."""
    errors = np.random.default_rng(0).integers(-500, 500, len(scans)).tolist()
    return [replace(s, stamp_ns=s.stamp_ns + error) for s, error in zip(scans, errors, strict=True)]


def _untimed(scans: list[Scan]) -> list[Scan]:
    return [replace(scan, point_times=None) for scan in scans]


def _keeping(choose: Callable[[Array, np.random.Generator], Array]) -> Variation:
    def vary(scans: list[Scan]) -> list[Scan]:
        rng, varied = np.random.default_rng(0), []
        for scan in scans:
            kept = choose(scan.points, rng)
            times = None if scan.point_times is None else scan.point_times[kept]
            varied.append(Scan(scan.points[kept], scan.stamp_ns, times))
        return varied

    return vary


def _share_of_points(share: float) -> Variation:
    return _keeping(lambda points, rng: rng.random(len(points)) < share)


def _lasers(step: int, first: int = 0, above: float = -math.inf) -> Variation:
    return _keeping(
        lambda points, _: (kitti_lasers(points) % step == first) & (points[:, 2] > above)
    )


def _view(centre: float, width: float) -> Variation:
    """In degrees, about the sensor's z axis from its x axis."""

    def choose(points: Array, _: object) -> Array:
        azimuths = np.degrees(np.arctan2(points[:, 1], points[:, 0]))
        within: Array = np.abs((azimuths - centre + 180) % 360 - 180) < width / 2
        return within

    return _keeping(choose)


FOR_ALL: dict[str, Variation] = {
    "as recorded": list,
    **{f"every 2nd scan from {first}": partial(_every, 2, first) for first in range(2)},
    **{f"every 3rd scan from {first}": partial(_every, 3, first) for first in range(3)},
    "from a third of the way": partial(_from, 1 / 3),
    "from two thirds of the way": partial(_from, 2 / 3),
    "stamps off by under 1 µs": _rounded,
    "half of the points": _share_of_points(0.5),
    "a quarter of the points": _share_of_points(0.25),
}
FOR_POINT_TIMES: dict[str, Variation] = {"no point times": _untimed}
FOR_FULL_CIRCLES: dict[str, Variation] = {
    "180 degrees about x": _view(0, 180),
    "120 degrees about x": _view(0, 120),
    "180 degrees about y": _view(90, 180),
}
FOR_NARROW_VIEWS: dict[str, Variation] = {"50 degrees about x": _view(0, 50)}
FOR_KITTI_ORDER: dict[str, Variation] = {
    "every 2nd laser": _lasers(2),
    "every 4th laser": _lasers(4),
    "every 8th laser": _lasers(8),
    "every 8th laser from 4": _lasers(8, 4),
    "every 4th laser, no ground": _lasers(4, above=KITTI_GROUND),
    "every 4th laser from 2, no ground": _lasers(4, 2, KITTI_GROUND),
}
VARIATIONS = FOR_ALL | FOR_POINT_TIMES | FOR_FULL_CIRCLES | FOR_NARROW_VIEWS | FOR_KITTI_ORDER
