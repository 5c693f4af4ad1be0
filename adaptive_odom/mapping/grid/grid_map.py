"""Turns scans into submaps, which wait on disk to be placed anew."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array
from adaptive_odom.io.grid_file import Grid
from adaptive_odom.mapping.dense.visibility import View
from adaptive_odom.mapping.grid.keyframe import Keyframe
from adaptive_odom.mapping.grid.painter import Painter, Placed
from adaptive_odom.mapping.grid.submap import Outline, Submap, build_submap
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.surface import Surface
from adaptive_odom.mapping.registration.vertical import levelling, vertical_axes
from adaptive_odom.mapping.spool import Span, Spool, Stored
from adaptive_odom.mapping.transforms import separation
from adaptive_odom.mapping.voxels import centroids

KEYFRAME_INTERVAL_NS, KEYFRAME_STEP, KEYFRAME_TURN = 250_000_000, 2.0, math.radians(15)
MOST_KEYFRAMES, LONGEST_SUBMAP, TALLEST_SUBMAP = 16, 8.0, 0.5  # and m
WITNESSES = 8  # keyframes on each side of a submap
STILL_STEP, STILL_TURN = 0.05, math.radians(2)  # m
NEARLY_LEVEL = math.radians(5)
SURFACE_CELL = 0.4  # m, for finding which way is up


class _Entry(NamedTuple):
    stored: Stored
    outline: Outline


class GridMap:
    def __init__(self, spool: Spool, earlier: Sequence[Grid] = ()) -> None:
        self._spool, self._earlier, self._painter = spool, earlier, Painter(earlier)
        self._entries: list[_Entry] = []
        self._waiting: list[list[Keyframe]] = []  # for the later views that will judge them
        self._past_views: deque[View] = deque(maxlen=WITNESSES)
        self._last_ns, self._last_pose = 0, np.eye(4)
        self._rest_pose, self._keyframes_at_rest = np.eye(4), 0
        self._R_level_odom: Array | None = None
        self._mount: float | None = None

    @property
    def stored(self) -> list[Stored]:
        return [entry.stored for entry in self._entries]

    def add(self, number: int, scan: PosedScan) -> None:
        if scan.begins_piece:
            self.flush()
            self._past_views.clear()
            self._keyframes_at_rest = 0
        if scan.status == Status.STARTED:
            self._R_level_odom = None
        if not len(scan.rays) or not self._is_keyframe(scan):
            return
        if not self._waiting or self._is_full(self._waiting[-1], scan.position):
            self._waiting.append([])
        self._waiting[-1].append(Keyframe(number, scan))
        self._last_ns, self._last_pose = scan.stamp_ns, scan.pose
        self._keyframes_at_rest += 1
        if self._keyframes_at_rest == MOST_KEYFRAMES:
            self.flush()
        while sum(map(len, self._waiting[1:])) >= WITNESSES:
            self._store_oldest()

    def flush(self) -> None:
        """Store what is waiting, judged by the views that there are."""
        while self._waiting:
            self._store_oldest()

    def grids(self, corrections: Array, afresh: bool = False) -> list[Grid]:
        """With each scan moved by its T_map_odom, or left out if that is NaN.

        Unless `afresh`, older submaps may lie up to a cell from where their corrections are now.
        """
        submaps = [
            Placed(outline, corrections[number] @ T, partial(load_submap, self._spool, span))
            for (number, T, span), outline in self._entries
        ]
        for keyframes in self._waiting:
            submap, T, _ = self._built(keyframes, self._views())
            T = corrections[_middle(keyframes)] @ T
            submaps.append(Placed(submap.outline, T, partial(copy, submap)))
        if afresh:
            self._painter = Painter(self._earlier)
        return self._painter.grids([s for s in submaps if np.isfinite(s.T_map_submap).all()])

    def _is_keyframe(self, scan: PosedScan) -> bool:
        """A standstill gives one submap, however long it lasts."""
        step, turn = separation(scan.pose, self._rest_pose)
        if step > STILL_STEP or turn > STILL_TURN:
            self._rest_pose, self._keyframes_at_rest = scan.pose, 0
        step, turn = separation(scan.pose, self._last_pose)
        is_due = abs(scan.stamp_ns - self._last_ns) >= KEYFRAME_INTERVAL_NS or not self._waiting
        is_due = is_due or step > KEYFRAME_STEP or turn > KEYFRAME_TURN
        return is_due and self._keyframes_at_rest < MOST_KEYFRAMES

    def _is_full(self, keyframes: list[Keyframe], position: Array) -> bool:
        way = position - keyframes[0].position
        rise = 0.0 if self._R_level_odom is None else abs(self._R_level_odom[2] @ way)
        is_large = math.hypot(*way) > LONGEST_SUBMAP or rise > TALLEST_SUBMAP
        return is_large or len(keyframes) >= MOST_KEYFRAMES

    def _views(self) -> list[View]:
        return [*self._past_views, *(frame.view for frames in self._waiting for frame in frames)]

    def _store_oldest(self) -> None:
        # Taken off first: on a full disk this submap is lost, and memory stays bounded.
        views, keyframes = self._views(), self._waiting.pop(0)
        self._past_views.extend(keyframe.view for keyframe in keyframes)
        self._R_level_odom = self._levelling(keyframes)
        submap, T_odom_submap, self._mount = self._built(keyframes, views)
        stored = Stored(_middle(keyframes), T_odom_submap, self._spool.keep(submap.to_bytes()))
        self._entries.append(_Entry(stored, submap.outline))

    def _built(
        self, keyframes: list[Keyframe], views: list[View]
    ) -> tuple[Submap, Array, float | None]:
        return build_submap(keyframes, views, self._levelling(keyframes), self._mount)

    def _levelling(self, keyframes: list[Keyframe]) -> Array:
        """R_level_odom. The odometry's frame is the first scan's, so a tilted mount tilts it."""
        if self._R_level_odom is not None:
            return self._R_level_odom
        first, z = keyframes[0], np.eye(3)[2]
        if all(fan.plane is not None for fan in first.fans):
            up = np.asarray(first.fans[0].plane)
        else:
            clouds = [
                rays + (keyframe.position - first.position + start)
                for keyframe in keyframes
                for start, rays, _ in keyframe.fans
            ]
            points = centroids(np.concatenate(clouds), SURFACE_CELL / 2)
            up = vertical_axes(Surface(points, SURFACE_CELL), z)[0]
        return np.eye(3) if up[2] > math.cos(NEARLY_LEVEL) else levelling(up)[:3, :3]


def load_submap(spool: Spool, span: Span) -> Submap:
    return Submap.from_bytes(spool.read(span))


def _middle(keyframes: list[Keyframe]) -> int:
    return keyframes[len(keyframes) // 2].number
