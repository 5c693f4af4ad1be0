"""The shape of the scene and the recent travel, by which trust.h judges what stands still."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from adaptive_odom.compute.backend import floats_of
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.estimator.registration.support import WEAK_SHARE
from adaptive_odom.geometry import Array

MATURE_SCANS = CONSTANTS["MATURE_SCANS"]
LEAST_EXTENT = 0.1**2 * np.eye(3)  # m^2; keeps a flat scene from having no thickness
# The sensor's z stays the spin axis unless the rays spread this much less about another.
SPIN_AXIS_MARGIN = 2.0
WIDEST_WAY = 10.0  # m to one side: what is farther off than this does not travel along
# A view whose rays' mean is longer than this is a cone. Its scan lines run every way, so an edge
# has to be seen by several scans.
CONE_LIKE, CONE_EDGE_SCANS, CONE_SHARE = 0.85, 2.5, 0.02
SAME_FIRING, COARSE_PITCH = 1e-3, 0.02  # rad
# Between coarse firings, a floor's scan line and a wall's span a plane that is far more aslant.
NOISE_TILT, COARSE_TILT, COARSE_SHARE = 0.12, 0.7, 0.15
# So they do at any pitch in a wide place, until travel has filled the gaps between the lines.
FLOOR_TILT, FILLING_TRAVEL, WIDE_PLACE = 1.2, 0.5, 4.0  # a tangent; m; m to one side
LEVEL = 0.3  # the sine of an axis's slope
_UPPER = [0, 1, 2, 4, 5, 8]


class Surroundings:
    def __init__(self, struct: Any) -> None:
        self._struct, self._extent = struct, floats_of(struct.extent)
        self._step, self._spin_axis = floats_of(struct.step), floats_of(struct.spin_axis)
        self._long_axis, self._short_axis = map(floats_of, (struct.long_axis, struct.short_axis))
        self._positions: deque[Array] = deque(maxlen=MATURE_SCANS)
        self.reset()

    def reset(self) -> None:
        self._positions.clear()
        self._set_pitch(0.0)
        self._extent[:] = LEAST_EXTENT.take(_UPPER)
        self._step[:], self._spin_axis[:] = 0.0, (0.0, 0.0, 1.0)
        self._struct.breadth, self._struct.mature_scans = LEAST_EXTENT[0, 0], 1.0
        self._long_axis[:], self._short_axis[:] = 0.0, 0.0
        self._struct.edge_scans, self._has_gaps = CONE_EDGE_SCANS, False

    def weak_axes(self, twists: Array, shares: Array) -> Array:
        """`WeakAxis` rows, of the faint twists in the map's frame and their shares of the support.

        False planes add to an axis's share. Where there are many, a faint one may be weak.
        """
        is_weak = shares < (COARSE_SHARE if self._is_coarse else WEAK_SHARE)
        is_open = np.zeros(len(shares), bool)
        if self._has_gaps and not is_weak.any():  # along a weak axis, slopes may be all there is
            is_open = ~twists[:, 3:].any(axis=1) & (abs(twists[:, :3] @ self._short_axis) < LEVEL)
        rows = np.column_stack([twists, shares < self._bare_share, FLOOR_TILT * is_open])
        weak: Array = rows[is_weak | is_open]
        return weak

    @property
    def _bare_share(self) -> float:
        """Along an axis with less of the support, the tilts of thick planes are not believed.

        Mostly they are door frames or foliage, and real. But coarse firings span false ones, and
        so does a cone's rim as it sweeps along a corner.
        """
        return 1.0 if self._is_coarse else CONE_SHARE if self._struct.edge_scans else 1e-6

    def add_scan(self, extent: Array, position: Array) -> None:
        """Take note of a scan that went into the map: its mean ray ray^T, and where it was."""
        extent = extent + LEAST_EXTENT
        self._extent[:] = extent.take(_UPPER)
        sizes, axes = np.linalg.eigh(extent)
        self._struct.breadth, self._long_axis[:] = min(sizes[1], WIDEST_WAY**2), axes[:, 2]
        self._short_axis[:] = axes[:, 0]
        self._positions.append(position)
        self._struct.mature_scans = len(self._positions)
        self._step[:] = (position - self._positions[0]) / max(len(self._positions) - 1, 1)
        is_wide = sizes[1] > WIDE_PLACE**2 and not self._struct.edge_scans
        travel = math.dist(position, self._positions[0])  # a first scan has only matched itself
        self._has_gaps = is_wide and len(self._positions) > 1 and travel < FILLING_TRAVEL

    def find_pattern(self, rays: Array) -> None:
        """A cloud need not be in its sensor's frame. Its fan of beams shows how it is mounted."""
        ranges = np.linalg.norm(rays, axis=1)
        rays, is_far = rays / ranges[:, None], ranges >= np.median(ranges)
        is_cone = np.linalg.norm(rays.mean(axis=0)) > CONE_LIKE
        self._struct.edge_scans = CONE_EDGE_SCANS * is_cone
        moments = rays.T @ rays
        spreads, axes = np.linalg.eigh(moments)
        is_tilted = moments[2, 2] > SPIN_AXIS_MARGIN * spreads[0]
        self._spin_axis[:] = axes[:, 0] if is_tilted else (0.0, 0.0, 1.0)
        across = (rays @ axes[:, 1:] if is_tilted else rays)[is_far]  # near patches span firings
        gaps = np.diff(np.sort(np.arctan2(across[:, 1], across[:, 0])))
        between = gaps[gaps > SAME_FIRING]
        if 0 < len(between) < len(gaps) / 2:  # most rays share their bearing with another
            self._set_pitch(float(np.quantile(between, 0.25)))

    def _set_pitch(self, pitch: float) -> None:
        self._is_coarse = pitch > COARSE_PITCH
        self._struct.pitch = pitch * self._is_coarse
        self._struct.noise_tilt = COARSE_TILT if self._is_coarse else NOISE_TILT
