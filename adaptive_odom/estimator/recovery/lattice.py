"""Where a search looks. An offset is the twist from the predicted pose to another."""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array, invert, se3_exp, se3_log

STRIDE_CELLS = 5.0  # between guesses: a little more than an alignment bridges to either side
ASIDE_STRIDES = 2.0  # walls and kerbs draw a guess sideways from farther than anything does along
TURN_STRIDE = 0.35  # rad
ARC_SHRINK = 0.04  # of that, per stride travelled: the end of a long arc swings far aside
MOST_TURN_DEVIATION = 1.0  # rad; beyond that, turns would crowd out all other guesses
TILT_SHARE = 0.25  # of the model's deviation, since gravity keeps most platforms upright
STEP_SHARE = 0.4  # of the predicted step, added to its deviation: full braking is beyond the model
STRIDES_PER_DEVIATION = 6  # at most; beyond that the strides grow
ROW_CELLS = 1.5  # between the guesses of a row, which small features have to catch
MOST_OFFSETS = 256
RANGES = (24, 12, 4, 3)  # strides to each side: along the way, turning, aside and tilting


def offsets_around(
    last: Motion, prior: Motion, smooth: Motion, weakest: Array, up: Array, cell_size: float
) -> tuple[Array, Array]:
    """(N, 6) offsets along the way, about the vertical, sideways and tilted: the likeliest first.

    Mostly one thing is wrong with a prediction, and by much. Heavy tails for each of the four give
    that order. The first array turns along an arc from the last pose, and the second on the spot.
    """
    travel = -(invert(prior.pose) @ last.pose)[:3, 3]
    distance, stride = float(np.linalg.norm(travel)), STRIDE_CELLS * cell_size
    way = travel / distance if distance > stride else _level(weakest, up)
    covariance = smooth.covariance[:6, :6]
    along = math.hypot(_deviation(covariance[:3, :3], way), STEP_SHARE * distance)
    aside, tilt = _level(np.cross(up, way), up), _least_certain_tilt(covariance[3:, 3:], up)
    turning = min(_deviation(prior.covariance[3:6, 3:6], up), MOST_TURN_DEVIATION)
    turn_stride = TURN_STRIDE / (1 + ARC_SHRINK * distance / stride)
    rows = [  # each with its axis, stride and deviation
        (np.r_[way, 0, 0, 0], max(stride, along / STRIDES_PER_DEVIATION), along),
        (np.r_[np.cross(up, travel) / 2, up], turn_stride, turning),
        (np.r_[aside, 0, 0, 0], ASIDE_STRIDES * stride, _deviation(covariance[:3, :3], aside)),
        (np.r_[0, 0, 0, tilt], TURN_STRIDE, TILT_SHARE * _deviation(covariance[3:, 3:], tilt)),
    ]
    steps = np.array([axis * length for axis, length, _ in rows])
    costs = [
        np.log1p(np.abs(np.arange(-most, most + 1)) * length / deviation)
        for most, (_, length, deviation) in zip(RANGES, rows, strict=True)
    ]
    total = reduce(np.add.outer, costs)
    nearest = np.argpartition(total, MOST_OFFSETS, axis=None)[:MOST_OFFSETS]
    nearest = nearest[np.argsort(total.ravel()[nearest], kind="stable")]
    counts = np.column_stack(np.unravel_index(nearest, total.shape)) - RANGES
    on_arcs = counts @ steps
    steps[1, :3] = 0.0
    return on_arcs, counts @ steps


def offsets_in_row(
    through: Array, axis: Array, prior: Motion, cell_size: float, most: int
) -> Array:
    """Shifts of one offset along an axis: at most so many to each side of the prediction."""
    T_prior_through = se3_exp(through)
    way = T_prior_through[:3, :3] @ axis
    extent = max(3 * _deviation(prior.covariance[:3, :3], way), 4 * cell_size)
    stride = max(ROW_CELLS * cell_size, extent / most)
    count = min(math.ceil(extent / stride), most)
    shifts = stride * np.arange(-count, count + 1) - way @ T_prior_through[:3, 3]
    # To first order in the shift, a twist moves as the logarithm of a unit shift does.
    per_metre = se3_log(T_prior_through @ se3_exp(np.r_[axis, 0, 0, 0])) - through
    offsets: Array = through + np.outer(shifts, per_metre)
    return offsets


def _deviation(covariance: Array, direction: Array) -> float:
    return math.sqrt(direction @ covariance @ direction)


def _level(direction: Array, up: Array) -> Array:
    """The nearest unit vector at right angles to `up`."""
    level: Array = direction - (direction @ up) * up
    length = float(np.linalg.norm(level))
    return level / length if length > 0.1 else _level(np.eye(3)[np.abs(up).argmin()], up)


def _least_certain_tilt(covariance: Array, up: Array) -> Array:
    across = np.eye(3) - np.outer(up, up)
    axis: Array = np.linalg.eigh(across @ covariance @ across)[1][:, 2]
    return axis
