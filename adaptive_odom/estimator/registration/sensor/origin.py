"""Finds where a cloud's rays began, since a cloud may come in any frame.

A beam of a spinning LiDAR sweeps a cone whose apex is the sensor. Range noise moves a point along
that cone, and never off it. So the step between neighbouring points of one scan line lies in the
cone, and a few thousand such steps fix the apex and the axis, in whatever order the points come.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.registration.flat import has_depth
from adaptive_odom.estimator.registration.point_times import sample_rows
from adaptive_odom.geometry import Array

MOST_POINTS, MOST_STEPS, FEWEST_STEPS = 20_000, 1000, 100
GRID = 0.02  # m; points are sorted along a Z-order curve this fine
SHORTEST_STEP, LONGEST_STEP = 0.03, 0.05  # m, and as a share of the range
ITERATIONS = 12
LEAST_MISFIT = 1e-3  # the sine of a step's angle to its cone; less is rounding
MOST_MISFIT = 0.04  # with more, the sensor does not spin
CLEARLY_BETTER = 2.0  # times less misfit than an apex at the frame's origin has
OWN_FRAME = 0.5  # m; the lasers of one sensor may lie this far from its frame's origin
FARTHEST = 15.0  # m from the frame's origin, as on a long lorry
Z_AXIS, SAME_AXIS = np.array([0.0, 0.0, 1.0]), 0.98  # the second is a cosine
HEAP_SHARE = 0.02  # of the points; so many in one place are misses, moved along with the rest
FLOOR_SHARE, FLOOR_THICKNESS = 0.03, 0.06  # of the points, and m to either side
FLOOR_LAYERS = (-1e4, -1, 1, 3)  # in thicknesses: a floor has nothing below, and little just above
USUAL_HEIGHT = 0.1  # of a sensor above the ground, in RMS ranges


class Origin(NamedTuple):
    place: Array  # in the cloud's frame
    is_shown: bool = True  # by the cloud, and not merely assumed


def origin_of(points: Array) -> Origin:
    """The frame's own origin, unless the cloud clearly shows that the sensor is elsewhere."""
    points = _returns_of(points)
    sample = points[sample_rows(len(points))]
    if len(sample) < FEWEST_STEPS or not has_depth(sample):  # a 2D laser has no cones
        return Origin(np.zeros(3), False)
    places, counts = np.unique(sample, axis=0, return_counts=True)
    if counts.max() > HEAP_SHARE * len(sample):
        return Origin(places[counts.argmax()].astype(float))
    on_floor, apex = _lies_on_floor(sample), _apex_of(points)
    if apex is None:
        return Origin(on_floor * USUAL_HEIGHT * _rms_range(sample) * Z_AXIS, False)
    return Origin(apex if on_floor or np.linalg.norm(apex) > OWN_FRAME else np.zeros(3))


def _returns_of(points: Array) -> Array:
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->i", points, points)
        near: Array = points.compress((squares > 0) & (squares < (GRID * 2**15) ** 2), axis=0)
    return near


def _lies_on_floor(sample: Array) -> bool:
    """Whether the frame's origin does, as no sensor can. Such frames have z up."""
    below, on, above = np.histogram(sample[:, 2], FLOOR_THICKNESS * np.array(FLOOR_LAYERS))[0]
    return bool(FLOOR_SHARE * len(sample) < on < len(sample) and on > 2 * (below + above))


def _apex_of(points: Array) -> Array | None:
    """None unless cones fit about the frame's origin, or far better elsewhere."""
    middles, steps = _steps_between_neighbours(points)
    if len(steps) < FEWEST_STEPS:
        return None
    # Scan lines run round the axis. Where near walls hide that, it is still most likely z.
    found = np.linalg.eigh(steps.T @ steps)[1][:, 0]
    axes = [Z_AXIS] + [np.copysign(1.0, found[2]) * found] * bool(abs(found[2]) < SAME_AXIS)
    own_misfit = min(_fit_cones(middles, steps, axis, None)[1] for axis in axes)
    if own_misfit < CLEARLY_BETTER * LEAST_MISFIT:
        return np.zeros(3)
    # Points crowd round the sensor. A floor is a cone too, so the starts keep off it.
    centre = np.median(middles, axis=0)
    lift = USUAL_HEIGHT * _rms_range(middles - centre)
    starts = [(axis, near + lift * axis) for axis in axes for near in (centre, np.zeros(3))]
    is_near = own_misfit < MOST_MISFIT / CLEARLY_BETTER
    starts = starts[1::2] if is_near else starts
    apex, misfit = min((_fit_cones(middles, steps, *start) for start in starts), key=lambda f: f[1])
    if misfit < min(own_misfit / CLEARLY_BETTER, MOST_MISFIT) and np.linalg.norm(apex) < FARTHEST:
        return apex
    return np.zeros(3) if is_near else None


def _rms_range(rays: Array) -> float:
    return float(np.sqrt(np.square(rays).sum(axis=1).mean()))


def _steps_between_neighbours(points: Array) -> tuple[Array, Array]:
    """Their middles and unit directions. Most lie along a scan line, where points are densest."""
    if len(points) > MOST_POINTS:  # whole cubic metres are left out, so that neighbours stay
        x, y, z = np.floor(points).astype(np.int32).T
        lots = (7919 * x + 6271 * y + 3571 * z) % 1021
        points = points.compress(lots < 1021 * MOST_POINTS / len(points), axis=0)
    cells = np.floor(points / GRID).astype(np.int64) + 2**15
    for shift, mask in (16, 0xFF0000FF), (8, 0xF00F00F00F), (4, 0xC30C30C30C3), (2, 0x249249249249):
        cells = (cells | cells << shift) & mask
    ordered = points[np.argsort(cells @ (1, 2, 4))].astype(float)
    steps, middles = np.diff(ordered, axis=0), (ordered[1:] + ordered[:-1]) / 2
    lengths = np.linalg.norm(steps, axis=1)
    longest = LONGEST_STEP * np.linalg.norm(middles, axis=1)
    rows = np.flatnonzero((lengths > SHORTEST_STEP) & (lengths < longest))
    rows = rows[:: len(rows) // MOST_STEPS + 1]
    return middles[rows], steps[rows] / lengths[rows, None]


def _fit_cones(
    middles: Array, steps: Array, axis: Array, start: Array | None
) -> tuple[Array, float]:
    """The apex and the median misfit, by IRLS. Without a `start` the apex stays at the origin."""
    apex, misfit = np.zeros(3) if start is None else start, 1.0
    for _ in range(ITERATIONS):
        ranges = np.linalg.norm(middles - apex, axis=1, keepdims=True) + LEAST_MISFIT
        rays = (middles - apex) / ranges
        outward, sines = np.einsum("ij,ij->i", steps, rays)[:, None], (rays @ axis)[:, None]
        across = steps - outward * rays
        residuals = across @ axis
        by_apex = (outward * (axis - sines * rays) + sines * across) / ranges * (start is not None)
        jacobian = np.hstack([by_apex, across - residuals[:, None] * axis])
        # Without this scale, every step near the axis would fit.
        cosines = np.sqrt(1 + LEAST_MISFIT - sines[:, 0] ** 2)
        middle = len(residuals) // 2
        misfit = max(float(np.partition(np.abs(residuals) / cosines, middle)[middle]), LEAST_MISFIT)
        weighted = jacobian.T / (cosines + np.square(residuals / misfit) / cosines) ** 2
        step = np.linalg.solve(weighted @ jacobian + 1e-6 * np.eye(6), -weighted @ residuals)
        apex, axis = apex + step[:3], (axis + step[3:]) / np.linalg.norm(axis + step[3:])
    return apex, misfit
