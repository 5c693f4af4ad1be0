"""Whether a column without a name is x, or is a time, a number or an intensity before x."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.attributes import (
    BRIGHTEST,
    FEWEST_ROWS,
    are_whole,
    follows_azimuth,
    rises,
)

SAMPLED_ROWS = 1000
SMOOTH = 0.15  # real scans have a roughness of 0.02 to 0.1, and noise has 1
CLEAR_RATIO = 1.5  # between the roughness of two readings
EVEN = 0.15  # share of a sweep by which its times may depart from an even pace


def is_coordinate(column: Array, following: Sequence[Array]) -> bool | None:
    """None if the values leave it in doubt."""
    rows = np.column_stack([column, *following[:4]])
    rows = rows[np.isfinite(rows[:, :4]).all(axis=1)]
    if not len(rows):
        return True
    first, *others = rows.T
    is_count = are_whole(first) and not all(map(are_whole, others[:2]))
    spread, widest = np.ptp(first), max(np.ptp(other) for other in others[:2])
    is_share = first.min() >= 0 and first.max() <= 1 and widest > 4
    if is_count or is_share or spread < widest / 200:
        return False
    rows = rows[rows[:, 1:3].any(axis=1)]
    return len(others) < 3 or len(rows) < FEWEST_ROWS or _by_shape(rows)


def _by_shape(rows: Array) -> bool | None:
    """An intensity or a time in ms has the size of a length, so only the cloud's shape tells."""
    sample = rows[np.random.default_rng(0).permutation(len(rows))[:SAMPLED_ROWS]]
    first, second, third, fourth, *more = sample.T
    is_z = _may_be_z(second, third, fourth)
    if _is_clock(rows[:, 3]) or _turns_with(fourth, first, second):
        return True
    if _turns_with(first, second, third) or (more and _turns_with(first, third, fourth)):
        return False
    # A cloud that is sorted by x may look like a clock too, but does not begin at exactly 0.
    for column in rows.T[: 1 + len(more)]:
        if _is_clock(column) and (is_z or column.min() == 0):
            return False
    is_count = are_whole(fourth) and not (is_z and are_whole(second))
    is_attribute = fourth.any() and (is_count or np.ptp(fourth) == 0)
    if is_attribute or not 0 <= first.min() <= first.max() <= BRIGHTEST:
        return True
    as_x, as_other = _roughness(sample[:, :3]), _roughness(sample[:, 1:4])
    if not is_z:  # a plain x y z intensity, unless the other reading is far better
        return not (_surrounds(third) and as_other < min(SMOOTH, as_x / CLEAR_RATIO**2))
    if as_x < min(SMOOTH, as_other / CLEAR_RATIO):
        return True
    return False if as_other < as_x / CLEAR_RATIO else None


def _may_be_z(x: Array, y: Array, z: Array) -> bool:
    """No intensity is negative. Above a base on the ground, z is the narrow one of the three."""
    is_narrow = _surrounds(x) and _surrounds(y) and z.std() < min(x.std(), y.std()) / 2
    return bool(((z < 0).mean() > 0.02 or is_narrow) and np.quantile(abs(z), 0.99) > 1.001)


def _surrounds(column: Array) -> bool:
    return bool(0.1 < (column < 0).mean() < 0.9)


def _is_clock(column: Array) -> bool:
    quarters = np.array([0.25, 0.5, 0.75])
    lags = np.quantile(column, quarters) - column.min() - quarters * np.ptp(column)
    return rises(column) and bool(abs(lags).max() < EVEN * np.ptp(column))


def _turns_with(column: Array, x: Array, y: Array) -> bool:
    """As the times of a spinning sensor do, over a whole turn or a part of one."""
    by_azimuth = column[np.argsort(np.arctan2(y, x))]
    return follows_azimuth(column, x, y) or rises(by_azimuth) or rises(-by_azimuth)


def _roughness(points: Array) -> float:
    """How far the ranges of neighbouring directions differ in rank. A scan sees surfaces."""
    ranges = np.linalg.norm(points, axis=1)
    directions = points / ranges[:, None]
    cosines = directions @ directions.T
    np.fill_diagonal(cosines, -1)
    ranks = ranges.argsort().argsort() / len(ranges)
    by_chance = 1 - np.sqrt(0.5)
    return float(np.median(abs(ranks - ranks[cosines.argmax(axis=1)])) / by_chance)
