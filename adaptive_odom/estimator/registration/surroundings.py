"""The shape of the scene and the recent travel, by which trust.h judges what stands still."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from adaptive_odom.compute.backend import floats_of
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.estimator.registration.support import FAINT_SHARE, WEAK_SHARE
from adaptive_odom.geometry import Array

MATURE_SCANS = CONSTANTS["MATURE_SCANS"]
LEAST_EXTENT = 0.1**2  # m^2; keeps a flat scene from having no thickness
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


def is_cone(rays: Array) -> bool:
    mean = (rays / np.linalg.norm(rays, axis=1, keepdims=True)).sum(axis=0)
    return bool(np.linalg.norm(mean) > CONE_LIKE * len(rays))


class Surroundings:
    def __init__(self, struct: Any) -> None:
        self._struct = struct
        self._spin_axis, self._short_axis = map(floats_of, (struct.spin_axis, struct.short_axis))
        self._positions: deque[list[float]] = deque(maxlen=MATURE_SCANS)
        self.reset()

    def reset(self) -> None:
        self._positions.clear()
        self._set_pitch(0.0)
        scene, least = self._struct, LEAST_EXTENT
        scene.extent, scene.spin_axis = (least, 0.0, 0.0, least, 0.0, least), (0.0, 0.0, 1.0)
        scene.breadth, scene.mature_scans = least, 1.0
        scene.step = scene.long_axis = scene.short_axis = ()
        scene.edge_scans, self._has_gaps = CONE_EDGE_SCANS, False

    @property
    def doubtful_share(self) -> float:
        """Of the support. An axis with more is none of the `weak_axes`."""
        return FAINT_SHARE if self._has_gaps or self._is_coarse else WEAK_SHARE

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

    def add_scan(self, linearisation: Any, reach: float, position: list[float]) -> None:
        """Take note of a scan that went into the map, and of where it was."""
        scene, least, positions = self._struct, LEAST_EXTENT, self._positions
        (xx, xy, xz), (_, yy, yz), (*_, zz) = (reach**2 * linearisation["extent"]).tolist()
        scene.extent = xx + least, xy, xz, yy + least, yz, zz + least
        scene.short_axis, _, scene.long_axis = map(tuple, linearisation["extent_axes"].tolist())
        breadth = reach**2 * linearisation["extent_sizes"].item(1) + least
        positions.append(position)
        scene.breadth, scene.mature_scans = min(breadth, WIDEST_WAY**2), len(positions)
        travel = [now - then for now, then in zip(position, positions[0], strict=True)]
        scene.step = tuple(way / max(len(positions) - 1, 1) for way in travel)
        is_wide = breadth > WIDE_PLACE**2 and not scene.edge_scans
        # A first scan has only matched itself.
        self._has_gaps = is_wide and len(positions) > 1 and math.hypot(*travel) < FILLING_TRAVEL

    def find_pattern(self, rays: Array) -> None:
        """A cloud need not be in its sensor's frame. Its fan of beams shows how it is mounted."""
        ranges = np.linalg.norm(rays, axis=1)
        rays, is_far = rays / ranges[:, None], ranges >= np.sort(ranges)[len(ranges) // 2]
        self._struct.edge_scans = CONE_EDGE_SCANS * is_cone(rays)
        moments = rays.T @ rays
        spreads, axes = np.linalg.eigh(moments)
        is_tilted = moments[2, 2] > SPIN_AXIS_MARGIN * spreads[0]
        self._spin_axis[:] = axes[:, 0] if is_tilted else (0.0, 0.0, 1.0)
        across = (rays @ axes[:, 1:] if is_tilted else rays)[is_far]  # near patches span firings
        gaps = np.diff(np.sort(np.arctan2(across[:, 1], across[:, 0])))
        between = gaps[gaps > SAME_FIRING]
        if 0 < len(between) < len(gaps) / 2:  # most rays share their bearing with another
            self._set_pitch(float(np.sort(between)[len(between) // 4]))

    def _set_pitch(self, pitch: float) -> None:
        self._is_coarse = pitch > COARSE_PITCH
        self._struct.pitch = pitch * self._is_coarse
        self._struct.noise_tilt = COARSE_TILT if self._is_coarse else NOISE_TILT
