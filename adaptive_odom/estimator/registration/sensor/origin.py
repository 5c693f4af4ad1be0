"""Finds where a cloud's rays began, since a cloud may come in any frame.

A beam of a spinning LiDAR sweeps a cone whose apex is the sensor. Range noise moves a point along
that cone, and never off it. So the step between neighbouring points of one scan line lies in the
cone, and a few thousand such steps fix the apex and the axis, in whatever order the points come.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.registration.flat import has_depth
from adaptive_odom.estimator.registration.point_times import SAMPLE_POSITIONS, sample_rows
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


def _spread_bits() -> Array:
    """Each number of 16 bits, with two zeros after every bit."""
    numbers = np.arange(2**16)
    for shift, mask in (16, 0xFF0000FF), (8, 0xF00F00F00F), (4, 0xC30C30C30C3), (2, 0x249249249249):
        numbers = (numbers | numbers << shift) & mask
    return numbers


_SPREAD_BITS = _spread_bits()


class Origin(NamedTuple):
    place: Array  # in the cloud's frame
    is_shown: bool = True  # by the cloud, and not merely assumed


def origin_of(points: Array) -> Origin:
    """The frame's own origin, unless the cloud clearly shows that the sensor is elsewhere."""
    sample = _returns_of(points[sample_rows(len(points))])
    if len(sample) < len(SAMPLE_POSITIONS) / 2:  # mostly misses
        points = _returns_of(points)
        sample = points[sample_rows(len(points))]
    if len(sample) < FEWEST_STEPS or not has_depth(sample):  # a 2D laser has no cones
        return Origin(np.zeros(3), False)
    place, count = Counter(map(tuple, sample.tolist())).most_common(1)[0]
    if count > HEAP_SHARE * len(sample):
        return Origin(np.array(place))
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
    own_misfit = _fit_cones(middles, steps, np.array(axes), None)[1]
    if own_misfit < CLEARLY_BETTER * LEAST_MISFIT:
        return np.zeros(3)
    # Points crowd round the sensor. A floor is a cone too, so the starts keep off it.
    centre = np.sort(middles, axis=0)[len(middles) // 2]
    lift = USUAL_HEIGHT * _rms_range(middles - centre)
    starts = [(axis, near + lift * axis) for axis in axes for near in (centre, np.zeros(3))]
    is_near = own_misfit < MOST_MISFIT / CLEARLY_BETTER
    starts = starts[1::2] if is_near else starts
    apex, misfit = _fit_cones(middles, steps, *np.array(starts).transpose(1, 0, 2))
    if misfit < min(own_misfit / CLEARLY_BETTER, MOST_MISFIT) and np.linalg.norm(apex) < FARTHEST:
        return apex
    return np.zeros(3) if is_near else None


def _rms_range(rays: Array) -> float:
    return float(np.sqrt(np.square(rays).sum(axis=1).mean()))


def _steps_between_neighbours(points: Array) -> tuple[Array, Array]:
    """Their middles and unit directions. Most lie along a scan line, where points are densest."""
    if len(points) > MOST_POINTS:  # whole cubic metres are left out, so that neighbours stay
        with np.errstate(invalid="ignore"):
            x, y, z = (np.floor(column).astype(np.int32) for column in points.T)
        lots = (7919 * x + 6271 * y + 3571 * z) & 1023
        points = points.compress(lots < 1024 * MOST_POINTS // len(points), axis=0)
    columns = _returns_of(points).T.copy()  # NumPy is quick along a long last axis
    cells = (columns / GRID + len(_SPREAD_BITS) / 2).astype(np.intp)
    x, y, z = _SPREAD_BITS.take(cells, mode="clip")
    ordered = columns.take(np.argsort(x + 2 * y + 4 * z), axis=1)
    steps, middles = np.diff(ordered), (ordered[:, 1:] + ordered[:, :-1]) / 2
    lengths, ranges = (np.sqrt(np.square(each).sum(axis=0)) for each in (steps, middles))
    rows = np.flatnonzero((lengths > SHORTEST_STEP) & (lengths < LONGEST_STEP * ranges))
    rows = rows[:: len(rows) // MOST_STEPS + 1]
    return middles[:, rows].T, (steps[:, rows] / lengths[rows]).T


def _fit_cones(
    middles: Array, steps: Array, axes: Array, starts: Array | None
) -> tuple[Array, float]:
    """The best apex and its median misfit, by IRLS from each of (K, 3) axes and starts at once.

    Without `starts` the apex stays at the origin.
    """
    middles, steps = middles.T.copy(), steps.T.copy()
    axes = axes.astype(np.float32)[:, :, None]
    apexes = np.zeros_like(axes) if starts is None else starts.astype(np.float32)[:, :, None]

    def dot(first: Array, second: Array) -> Array:
        products: Array = (first * second).sum(axis=1, keepdims=True)
        return products

    for _ in range(ITERATIONS // (1 + (starts is None))):  # an axis alone settles sooner
        rays = middles - apexes
        ranges = np.sqrt(dot(rays, rays)) + LEAST_MISFIT
        rays /= ranges
        outward, sines = dot(rays, steps), dot(rays, axes)
        across = steps - outward * rays
        residuals = dot(across, axes)
        jacobian = across - residuals * axes
        if starts is not None:
            by_apex = (outward * (axes - sines * rays) + sines * across) / ranges
            jacobian = np.hstack([jacobian, by_apex])
        # Without this scale, every step near the axis would fit.
        cosines, middle = np.sqrt(1 + LEAST_MISFIT - sines**2), steps.shape[1] // 2
        misfits = np.partition(np.abs(residuals) / cosines, middle)[:, :, middle, None]
        misfits = np.maximum(misfits, LEAST_MISFIT)
        weighted = jacobian / (cosines + np.square(residuals / misfits) / cosines) ** 2
        hessian = (weighted @ jacobian.swapaxes(1, 2)).astype(float)
        hessian += 1e-6 * (1 + hessian) * np.eye(jacobian.shape[1])
        change = np.linalg.solve(hessian, -weighted @ residuals.swapaxes(1, 2))
        axes += change[:, :3]
        axes /= np.sqrt(dot(axes, axes))
        apexes += 0.0 if starts is None else change[:, 3:]
    return apexes[misfits.argmin(), :, 0].astype(float), float(misfits.min())
