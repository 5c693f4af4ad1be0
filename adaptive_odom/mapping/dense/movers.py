"""Tells what moved: at another time, the sensor saw straight through the place where it was."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.dense.visibility import View
from adaptive_odom.mapping.voxels import grouped

FEWEST_VOTES = 2
BODY_REACH = 1.0  # m above and below what was seen through
# The width of a column in m, and the share of its points that must have moved for all to go.
# The narrow one completes a body from top to toe, and the wide one takes its outline.
COLUMNS = ((0.15, 0.2), (0.55, 0.6))


def moved_points(
    points: Array, scans: Array, T_odom_points: Array, views: Iterable[View], voxel: float
) -> Array:
    """For each point, whether it was on something that moved. `scans` tells their scans apart."""
    order, starts = grouped(points, voxel)
    judged = points[order[starts]] @ T_odom_points[:3, :3].T.astype(np.float32)
    through, balance = np.zeros((2, len(judged)), np.int16)
    for view in views:
        votes = view.votes(judged, T_odom_points[:3, 3])
        through += votes > 0
        balance += votes
    verdicts, has_moved = (through >= FEWEST_VOTES) & (balance > 0), np.empty(len(points), bool)
    has_moved[order] = verdicts.repeat(np.diff(starts, append=len(order)))
    for width, share in COLUMNS if verdicts.any() else ():
        columns = grouped(np.column_stack([points[:, :2], (scans + 0.5) * width]), width)
        _add_their_bodies(has_moved, points[:, 2], *columns, share)
    return has_moved


def _add_their_bodies(
    has_moved: Array, heights: Array, order: Array, starts: Array, share: float
) -> None:
    """What lay above or below a moved point, in the same scan, goes with it.

    No view can see through the feet of a walker, with the floor just behind them, or through the
    roof of a followed van, which later views have outside their field.
    """
    counts, moved, z = np.diff(starts, append=len(order)), has_moved[order], heights[order]
    is_a_body = np.add.reduceat(moved, starts, dtype=int) >= share * counts
    lowest = np.minimum.reduceat(np.where(moved & is_a_body.repeat(counts), z, np.inf), starts)
    highest = np.maximum.reduceat(np.where(moved, z, -np.inf), starts)
    moved |= (z > lowest.repeat(counts) - BODY_REACH) & (z < highest.repeat(counts) + BODY_REACH)
    has_moved[order] = moved
