"""Cuts a map into storeys, where one part of the drive lies above another. A hill stays whole."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.voxels import first_in_voxel, lengths

LOWEST_STOREY = 2.0  # m
STEEPEST_HILL = 0.35  # rise over run
LEVEL_SLOPE = 0.04  # a stretch that climbs more is a ramp, a stair or a lift, and no storey
SAME_LEVEL = 0.25  # m
LEAST_TRAVEL = 0.2  # m on a level


class Storey(NamedTuple):
    low: float  # it holds the floor from this height along `up`
    high: float


WHOLE = Storey(-math.inf, math.inf)


def find_storeys(feet: Array, up: Array) -> list[Storey]:
    """From the lowest. `feet` is (N, 2, 3): the floor at the two ends of each stretch."""
    middles, steps = feet.mean(axis=1), feet[:, 1] - feet[:, 0]
    middles = middles[first_in_voxel(middles, 1.0)]
    lower, upper = _stacked(middles, up)
    if not len(lower):
        return [WHOLE]
    travels = lengths(steps)
    is_level = np.abs(steps @ up) <= LEVEL_SLOPE * travels + 0.05
    levels = _levels(feet.mean(axis=1)[is_level] @ up, travels[is_level])
    borders = (levels[:-1] + levels[1:]) / 2
    spans = np.unique(np.searchsorted(borders, np.column_stack([upper, lower])), axis=0)
    cuts: list[int] = []
    for above, below in spans.tolist():
        if below < above and not (cuts and cuts[-1] >= below):
            cuts.append(above - 1)
    heights = [-math.inf, *borders[cuts].tolist(), math.inf]
    return list(map(Storey, heights[:-1], heights[1:]))


def _stacked(places: Array, up: Array) -> tuple[Array, Array]:
    """The heights of pairs of places that no slope could join."""
    from scipy.spatial import cKDTree

    heights = places @ up
    if np.ptp(heights) < LOWEST_STOREY:
        return heights[:0], heights[:0]
    plan = places - np.outer(heights, up)
    pairs = cKDTree(plan).query_pairs(LOWEST_STOREY / STEEPEST_HILL, output_type="ndarray")
    ends = np.sort(heights[pairs], axis=1)
    lower, upper = ends[ends[:, 1] - ends[:, 0] > LOWEST_STOREY].T
    return lower, upper


def _levels(heights: Array, travels: Array) -> Array:
    """The heights at which most of the way was driven, a storey or more apart."""
    bins, members = np.unique(np.rint(heights / SAME_LEVEL), return_inverse=True)
    totals = np.bincount(members, travels)
    levels: list[float] = []
    for row in np.argsort(-totals, kind="stable"):
        height = float(bins[row]) * SAME_LEVEL
        is_apart = all(abs(height - level) >= LOWEST_STOREY for level in levels)
        if is_apart and totals[row] >= LEAST_TRAVEL:
            levels.append(height)
    return np.sort(levels)
