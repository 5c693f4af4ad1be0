"""Grass and leaves that stand still: a ray that is fired twice returns from the same blade."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.simulation.shapes import Foliage, Ground, Rays, through_ball

BLADE = 0.04  # metres: the side of the ground cell that holds one tuft, or none
LEAF = 0.12  # metres: the side of the cube that holds one spray of leaves, or none
LEAF_SHARE = 0.2  # of the cubes in a crown, for a mean free path of about 0.6 m
STEPS_AT_ONCE = 16

_HASH_FACTORS = np.array([0x9E3779B1, 0x85EBCA77, 0xC2B2AE3D], np.uint32)


@dataclass(frozen=True)
class Meadow(Ground):
    """Ground under tufts whose tops lie between half of `height` and all of it."""

    height: float = 0.3  # metres
    cover: float = 0.1  # the share of the cells that hold a tuft

    def distances(self, rays: Rays) -> Array:
        soil = super().distances(rays)
        above, climb = rays.origins[2] + float(rays.anchor[2]) - self.height, rays.directions[2]
        enter = np.where(above > 0, np.where(climb < 0, -above / climb, np.inf), 0)
        leave = np.where(climb < 0, soil, -above / climb)
        return np.minimum(soil, _march(rays, enter, leave, BLADE, self._in_tuft))

    def _in_tuft(self, places: Array) -> Array:
        draw = _draw_per_cell(places[:2], BLADE) / self.cover
        inside: Array = (draw < 1) & (places[2] < self.height * (1 - draw / 2))
        return inside


@dataclass(frozen=True)
class Crown(Foliage):
    """A porous ball whose leaves keep their places."""

    def distances(self, rays: Rays) -> Array:
        enter, leave = through_ball(rays.origins_from(self.centre), rays.directions, self.radius)
        return _march(rays, np.maximum(enter, 0), leave, LEAF, _in_leaf)


def _in_leaf(places: Array) -> Array:
    return _draw_per_cell(places, LEAF) < LEAF_SHARE


def _draw_per_cell(places: Array, side: float) -> Array:
    """A number in [0, 1) that depends only on the cell in which each place lies."""
    mixed = np.zeros(places.shape[1:], np.uint32)
    for cells, factor in zip(np.floor(places / side), _HASH_FACTORS, strict=False):
        mixed = (mixed ^ cells.astype(np.int32).view(np.uint32)) * factor
        mixed ^= mixed >> 15
    draws: Array = (mixed * _HASH_FACTORS[0] >> 8).astype(np.float32) / 2**24
    return draws


def _march(
    rays: Rays, enter: Array, leave: Array, step: float, is_filled: Callable[[Array], Array]
) -> Array:
    """The first of each ray's steps between `enter` and `leave` that ends in something."""
    hits = np.full(len(enter), np.inf, np.float32)
    going = np.flatnonzero((enter < leave) & np.isfinite(leave))
    steps = step * (np.arange(STEPS_AT_ONCE, dtype=np.float32) + 0.5)
    anchor = rays.anchor.astype(np.float32)[:, None]
    while len(going):
        along = enter[going, None].astype(np.float32) + steps
        origins, directions = rays.origins[:, going] + anchor, rays.directions[:, going]
        within = along < leave[going, None]
        filled = is_filled(origins[..., None] + directions[..., None] * along) & within
        stopped = filled.any(axis=1)
        hits[going[stopped]] = along[stopped, filled[stopped].argmax(axis=1)]
        going, steps = going[~stopped & within[:, -1]], steps + step * STEPS_AT_ONCE
    return hits
