"""The things that a ray can hit. Each gives the distance along every ray, or inf for a miss."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from adaptive_odom.geometry import Array

Point = tuple[float, float, float]
Motion = Callable[[Array], Array]  # (N,) seconds to (N, 4, 4) T_world_body

SQUARE = np.array([[1.0, 1.0], [1.0, -1.0], [-1.0, -1.0], [-1.0, 1.0]])


@dataclass(frozen=True)
class Rays:
    anchor: Array  # (3,) float64: origins count from here, so float32 serves far from home
    origins: Array  # (3, N) float32
    directions: Array  # (3, N) float32, unit
    free_paths: Array  # (N,) how far each ray gets into foliage before it meets a leaf
    times: Array  # (N,) seconds

    def __getitem__(self, chosen: slice) -> Rays:
        return Rays(
            self.anchor,
            self.origins[:, chosen],
            self.directions[:, chosen],
            self.free_paths[chosen],
            self.times[chosen],
        )

    def reordered(self, order: Array) -> Rays:
        members = self.origins, self.directions, self.free_paths, self.times
        return Rays(self.anchor, *(member.take(order, axis=-1) for member in members))

    def origins_from(self, centre: Point) -> Array:
        shifted: Array = self.origins + (self.anchor - centre).astype(np.float32)[:, None]
        return shifted


class Shape(Protocol):
    @property
    def footprint(self) -> Array:
        """(4, 2) corners that enclose the shape, seen from above."""

    def distances(self, rays: Rays) -> Array: ...


@dataclass(frozen=True)
class Box:
    centre: Point
    size: Point
    yaw: float = 0.0

    @cached_property
    def _R_box_world(self) -> Array:
        cosine, sine = math.cos(self.yaw), math.sin(self.yaw)
        return np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]], np.float32)

    @cached_property
    def footprint(self) -> Array:
        corners: Array = (SQUARE * self.size[:2] / 2) @ self._R_box_world[:2, :2] + self.centre[:2]
        return corners

    def distances(self, rays: Rays) -> Array:
        inverse = 1 / (self._R_box_world @ rays.directions)
        middle = -(self._R_box_world @ rays.origins_from(self.centre)) * inverse
        half = np.abs(inverse) * (np.array(self.size, np.float32)[:, None] / 2)
        return _first_hit((middle - half).max(axis=0), (middle + half).min(axis=0))


@dataclass(frozen=True)
class Cylinder:
    """Upright, and closed at both ends."""

    centre: Point
    radius: float
    height: float

    @cached_property
    def footprint(self) -> Array:
        return SQUARE * self.radius + self.centre[:2]

    def distances(self, rays: Rays) -> Array:
        origins = rays.origins_from(self.centre)
        enter, leave = through_ball(origins[:2], rays.directions[:2], self.radius)
        middle = -origins[2] / rays.directions[2]
        half = self.height / 2 / np.abs(rays.directions[2])
        return _first_hit(np.maximum(enter, middle - half), np.minimum(leave, middle + half))


@dataclass(frozen=True)
class Bar:
    """A cylinder between any two points."""

    start: Point
    end: Point
    radius: float

    @cached_property
    def footprint(self) -> Array:
        start, end = np.array(self.start[:2]), np.array(self.end[:2])
        corners: Array = (start + end) / 2 + SQUARE * (np.abs(end - start) / 2 + self.radius)
        return corners

    def distances(self, rays: Rays) -> Array:
        length = math.dist(self.start, self.end)
        axis = (np.subtract(self.end, self.start) / length).astype(np.float32)
        origins = rays.origins_from(self.start)
        along, rate = axis @ origins, axis @ rays.directions
        across = origins - np.outer(axis, along), rays.directions - np.outer(axis, rate)
        enter, leave = through_ball(*across, self.radius)
        middle, half = (length / 2 - along) / rate, length / 2 / np.abs(rate)
        return _first_hit(np.maximum(enter, middle - half), np.minimum(leave, middle + half))


@dataclass(frozen=True)
class Foliage:
    """A porous ball: rays return from a random depth within it, or pass through."""

    centre: Point
    radius: float

    @cached_property
    def footprint(self) -> Array:
        return SQUARE * self.radius + self.centre[:2]

    def distances(self, rays: Rays) -> Array:
        enter, leave = through_ball(rays.origins_from(self.centre), rays.directions, self.radius)
        return _first_hit(np.maximum(enter, 0) + rays.free_paths, leave)


@dataclass(frozen=True)
class Vehicle:
    """Shapes that move together. Every ray meets them where they are when it is fired."""

    parts: Sequence[Shape]  # in the vehicle's frame
    motion: Motion

    def footprint_at(self, times: Array) -> Array:
        """(len(times), 4, 2) corners in the world."""
        corners = np.concatenate([part.footprint for part in self.parts])
        low, high = corners.min(axis=0), corners.max(axis=0)
        # The margin covers the top of a tall body as it leans.
        outline = (low + high) / 2 + SQUARE * ((high - low) / 2 + 0.2)
        poses = self.motion(times)
        placed: Array = outline @ poses[:, :2, :2].transpose(0, 2, 1) + poses[:, None, :2, 3]
        return placed

    def distances(self, rays: Rays) -> Array:
        times, firing = np.unique(rays.times, return_inverse=True)
        poses = self.motion(times)
        rotations = poses[:, :3, :3].astype(np.float32)[firing]
        shifts = (rays.anchor - poses[:, :3, 3]).astype(np.float32)[firing]
        local = replace(
            rays,
            anchor=np.zeros(3),
            origins=np.einsum("nji,jn->in", rotations, rays.origins + shifts.T, order="C"),
            directions=np.einsum("nji,jn->in", rotations, rays.directions, order="C"),
        )
        nearest: Array = np.min([part.distances(local) for part in self.parts], axis=0)
        return nearest


@dataclass(frozen=True)
class Ground:
    """The surface z = relief * sum(sin(k . xy)), too gentle to hide any part of itself."""

    relief: float = 0.0  # metres

    WAVE_VECTORS = np.array([[0.21, 0.07], [-0.11, 0.26], [0.13, -0.17]], np.float32)  # rad/m

    def distances(self, rays: Rays) -> Array:
        heights, climb = rays.origins[2] + float(rays.anchor[2]), rays.directions[2]
        distances = -heights / climb
        if self.relief:
            phases = self.WAVE_VECTORS @ rays.origins[:2]
            phases += (self.WAVE_VECTORS @ rays.anchor[:2] % math.tau)[:, None]
            rates = self.WAVE_VECTORS @ rays.directions[:2]
            for _ in range(3):  # Newton's method, from the level plane
                angles = phases + rates * distances
                gaps = heights + climb * distances - self.relief * np.sin(angles).sum(axis=0)
                distances -= gaps / (climb - self.relief * (rates * np.cos(angles)).sum(axis=0))
            distances[~(np.abs(gaps) < 0.01)] = np.inf  # rays that skim it, far out of range
        return np.where(distances > 0, distances, np.float32(np.inf))


@dataclass(frozen=True)
class Water(Ground):
    """A surface that mirrors every ray away."""

    def distances(self, rays: Rays) -> Array:
        return np.full(len(rays.times), np.inf, np.float32)


def through_ball(origins: Array, directions: Array, radius: float) -> tuple[Array, Array]:
    """Where rays enter and leave a ball (or a disc) at the origin; NaN if they miss it."""
    squared_rate = (directions * directions).sum(axis=0)
    middle = -(origins * directions).sum(axis=0) / squared_rate
    # The textbook discriminant cancels badly in float32 for a thin pole far away.
    nearest = origins + middle * directions
    half = np.sqrt((radius**2 - (nearest * nearest).sum(axis=0)) / squared_rate)
    return middle - half, middle + half


def _first_hit(enter: Array, leave: Array) -> Array:
    return np.where((enter > 0) & (enter <= leave), enter, np.float32(np.inf))
