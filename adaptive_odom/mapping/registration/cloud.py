"""A surface with a vertical, and the views of it that recognition and registration need."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.registration.columns import Columns, floor_heights, upright_rows
from adaptive_odom.mapping.registration.plan_view import RADIUS, PlanView
from adaptive_odom.mapping.registration.surface import Surface
from adaptive_odom.mapping.registration.vertical import FLOOR_COSINE, SAMPLES, levelling
from adaptive_odom.mapping.voxels import evenly, lengths

CLUTTER_HEIGHT = 2.1  # m above the floor: cars, pallets, furniture and people end below it
CEILING_SHARE = 0.2


class Cloud:
    """The origin of a place's or a scan's cloud is where the robot was."""

    def __init__(self, surface: Surface, up: Array) -> None:
        self.is_flat = surface.plane is not None
        if surface.plane is not None:
            up = surface.plane if surface.plane @ up >= 0 else -surface.plane
        self.surface, self.cell, self.up = surface, surface.cell, up
        self.T_level_cloud = levelling(up)
        self.level = surface.points @ self.T_level_cloud[:3, :3].T.astype(np.float32)

    @cached_property
    def upright(self) -> Array:
        """Rows. All that a 2D laser sees is upright."""
        return np.arange(len(self.level)) if self.is_flat else upright_rows(self.level, self.cell)

    @cached_property
    def plan(self) -> PlanView:
        return PlanView.of(self.level[self.upright], self.cell, self.is_flat)

    @cached_property
    def storey_plans(self) -> list[PlanView]:
        """Laid over each other, the walls of many storeys would be anywhere."""
        heights = floor_heights(np.delete(self.level, self.upright, axis=0), self.cell)
        if len(heights) < 3:
            return [self.plan]
        upright = self.level[self.upright]
        storeys = np.searchsorted(heights[1:-1], upright[:, 2])
        parts = (upright[storeys == storey] for storey in range(len(heights) - 1))
        return [PlanView.of(part, self.cell, self.is_flat) for part in parts]

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.level, self.cell)

    @cached_property
    def footprint(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.level[:, :2], balanced_tree=False, compact_nodes=False)

    @cached_property
    def lasting(self) -> Cloud:
        """With only what is too tall to be clutter as its evidence: walls, posts and pillars."""
        upright, flat = self._near_rows
        floor = np.quantile(self.level[flat, 2], 0.1) if len(flat) else np.inf
        lasting = copy.copy(self)
        lasting.upright = upright[self.level[upright, 2] > floor + CLUTTER_HEIGHT]
        lasting._near_rows = lasting.upright, flat
        lasting.__dict__.pop("plan", None)
        return lasting

    @cached_property
    def _near_rows(self) -> tuple[Array, Array]:
        """Those of upright points, and the rest."""
        near = lengths(self.level[:, :2]) < RADIUS * self.cell
        is_upright = np.zeros(len(near), bool)
        is_upright[self.upright] = True
        return np.flatnonzero(near & is_upright), np.flatnonzero(near & ~is_upright)

    def has_ceiling(self, position: Array) -> bool:
        """Whether a fair share of the level surfaces round this position is above it."""
        offsets = self.level - self.T_level_cloud[:3, :3] @ position
        rows = evenly(np.flatnonzero(lengths(offsets) < RADIUS / 2 * self.cell), SAMPLES)
        normals, flatness = self.surface.planes(rows)
        areas = flatness * (np.abs(normals @ self.up) > FLOOR_COSINE)
        return bool(areas @ (offsets[rows, 2] > 0) > CEILING_SHARE * areas.sum())

    def upright_sample(self, count: int) -> Array:
        sample: Array = self.surface.points[evenly(self._near_rows[0], count)]
        return sample

    def floor_sample(self, count: int) -> Array:
        """Ceilings are among them."""
        sample: Array = self.surface.points[evenly(self._near_rows[1], count)]
        return sample

    def sample(self, count: int) -> Array:
        return np.vstack([self.upright_sample(2 * count // 3), self.floor_sample(count // 3)])
