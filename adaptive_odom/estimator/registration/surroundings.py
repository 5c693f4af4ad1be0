"""The shape of the scene and the recent travel, by which trust.h judges what stands still."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np

from adaptive_odom.compute.backend import floats_of
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.geometry import Array

MATURE_SCANS, CORRIDOR = CONSTANTS["MATURE_SCANS"], CONSTANTS["CORRIDOR"]
LEAST_EXTENT = 0.1**2 * np.eye(3)  # m^2; keeps a flat scene from having no thickness
# The sensor's z stays the spin axis unless the rays spread this much less about another.
SPIN_AXIS_MARGIN = 2.0
WIDEST_WAY = 10.0  # m to one side: what is farther off than this does not travel along
# A view whose rays' mean is longer than this is a cone. Its scan lines run every way, and its
# rim draws lines on walls, so an edge has to stand clear in cells larger than this, in metres.
CONE_LIKE, CONE_EDGE_CELL = 0.85, 0.7
SAME_FIRING, LEAST_COLUMN_VARIANCE = 1e-3, 3e-6  # rad and rad^2
CONE_SHARE = 0.05
_UPPER = [0, 1, 2, 4, 5, 8]


class Surroundings:
    def __init__(self, struct: Any) -> None:
        self._struct, self._extent = struct, floats_of(struct.extent)
        self._step, self._spin_axis = floats_of(struct.step), floats_of(struct.spin_axis)
        self._long_axis = floats_of(struct.long_axis)
        self._positions: deque[Array] = deque(maxlen=MATURE_SCANS)
        self.reset()

    def reset(self) -> None:
        self._positions.clear()
        self.corners_matter_below = 0.0
        self._struct.column_variance = LEAST_COLUMN_VARIANCE
        self._extent[:] = LEAST_EXTENT.take(_UPPER)
        self._step[:], self._spin_axis[:] = 0.0, (0.0, 0.0, 1.0)
        self._struct.breadth, self._struct.mature_scans = LEAST_EXTENT[0, 0], 1.0
        self._long_axis[:], self._struct.edge_cell2 = 0.0, CONE_EDGE_CELL**2

    def add_scan(self, extent: Array, position: Array) -> None:
        """Take note of a scan that went into the map: its mean ray ray^T, and where it was."""
        extent = extent + LEAST_EXTENT
        self._extent[:] = extent.take(_UPPER)
        sizes, axes = np.linalg.eigh(extent)
        self._struct.breadth, self._long_axis[:] = min(sizes[1], WIDEST_WAY**2), axes[:, 2]
        # The share of the support below which thick planes are not believed along an axis. A
        # corridor's door frames are such planes and all that it has, and a cone has few to spare.
        in_the_round = 0.0 if sizes[1] < CORRIDOR**2 < sizes[2] else 1.0
        self.corners_matter_below = CONE_SHARE if self._struct.edge_cell2 else in_the_round
        floats_of(self._struct.short_axis)[:] = axes[:, 0]
        self._positions.append(position)
        self._struct.mature_scans = len(self._positions)
        self._step[:] = (position - self._positions[0]) / max(len(self._positions) - 1, 1)

    def find_pattern(self, rays: Array) -> None:
        """A cloud need not be in its sensor's frame. Its fan of beams shows how it is mounted."""
        ranges = np.linalg.norm(rays, axis=1)
        rays, is_far = rays / ranges[:, None], ranges >= np.median(ranges)
        is_cone = np.linalg.norm(rays.mean(axis=0)) > CONE_LIKE
        self._struct.edge_cell2 = CONE_EDGE_CELL**2 * is_cone
        moments = rays.T @ rays
        spreads, axes = np.linalg.eigh(moments)
        is_tilted = moments[2, 2] > SPIN_AXIS_MARGIN * spreads[0]
        self._spin_axis[:] = axes[:, 0] if is_tilted else (0.0, 0.0, 1.0)
        across = (rays @ axes[:, 1:] if is_tilted else rays)[is_far]  # near patches span firings
        gaps = np.diff(np.sort(np.arctan2(across[:, 1], across[:, 0])))
        between = gaps[gaps > SAME_FIRING]
        if 0 < len(between) < len(gaps) / 2:  # most rays share their bearing with another
            pitch = float(np.quantile(between, 0.25))
            self._struct.column_variance = max(pitch**2 / 12, LEAST_COLUMN_VARIANCE)
