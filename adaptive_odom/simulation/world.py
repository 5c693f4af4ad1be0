"""An endless world, laid out tile by tile, and the casting of rays into it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.simulation.shapes import Ground, Rays, Shape, Vehicle

TILE = 40.0  # metres of road that are laid out at a time

# Gives the shapes along the TILE metres of road that follow a start.
Layout = Callable[[float, np.random.Generator], Iterable[Shape]]


class World:
    def __init__(
        self, layout: Layout, seed: int, ground: Ground, vehicles: Sequence[Vehicle] = ()
    ) -> None:
        self.ground, self.vehicles = ground, vehicles

        @lru_cache(maxsize=16)
        def tile(number: int) -> list[Shape]:
            return list(layout(number * TILE, np.random.default_rng([seed, number % 2**32])))

        self._tile = tile

    def shapes_near(self, progress: float, reach: float) -> list[Shape]:
        """The standing shapes within reach of a place `progress` metres along the road."""
        reach = 1.2 * reach + TILE / 4  # bends bring farther tiles into view
        first, last = math.floor((progress - reach) / TILE), math.floor((progress + reach) / TILE)
        return [shape for number in range(first, last + 1) for shape in self._tile(number)]

    def cast(self, rays: Rays, progress: float, reach: float) -> Array:
        """The distance to the first hit of each ray (in firing order), or inf past `reach`."""
        shapes = self.shapes_near(progress, reach)
        samples = np.linspace(0, len(rays.times) - 1, 3).astype(int)
        eyes = (rays.origins[:2, samples].T + rays.anchor[:2])[:, None]
        standing = np.reshape([shape.footprint for shape in shapes], (-1, 1, 4, 2))
        moving = [vehicle.footprint_at(rays.times[samples]) for vehicle in self.vehicles]
        outlines = np.concatenate([standing - eyes, np.reshape(moving, (-1, 3, 4, 2)) - eyes])

        # Sorted by azimuth, the rays that can reach one shape are a slice.
        azimuths = np.arctan2(rays.directions[1], rays.directions[0])
        order = np.argsort(azimuths)
        rays = rays.reordered(order)
        sectors = _sectors(outlines.reshape(-1, 12, 2), azimuths[order], reach)
        targets: list[Shape | Vehicle] = [*shapes, *self.vehicles]
        with np.errstate(all="ignore"):  # misses are computed as inf and NaN
            nearest = self.ground.distances(rays)
            for target, sector in sectors:
                hits = targets[target].distances(rays[sector])
                np.minimum(nearest[sector], hits, out=nearest[sector])
        distances = np.empty_like(nearest)
        distances[order] = np.where(nearest <= reach, nearest, np.inf)
        return distances


def _sectors(outlines: Array, azimuths: Array, reach: float) -> list[tuple[int, slice]]:
    """Pair each outline, (K, 2) points around the sensor, with slices of the sorted azimuths."""
    points = outlines[..., 0] + 1j * outlines[..., 1]
    centres = points.mean(axis=1)
    clearance = np.abs(centres) - np.abs(points - centres[:, None]).max(axis=1)
    spread = np.angle(points * centres[:, None].conj())
    margin = 0.03 / np.maximum(clearance, 0.3)  # paths curve between the three samples
    width = np.minimum(np.ptp(spread, axis=1) + 2 * margin, math.tau)
    width[width >= math.pi] = math.tau  # the shape may be overhead
    begin = (np.angle(centres) + spread.min(axis=1) - margin + math.pi) % math.tau - math.pi
    bounds = np.searchsorted(azimuths, np.stack([begin, begin + width, begin + width - math.tau]))
    return [
        (target, sector)
        for target, (start, stop, wrapped) in enumerate(bounds.T.tolist())
        if clearance[target] < reach
        for sector in (slice(start, stop), slice(0, wrapped))
        if sector.start < sector.stop
    ]
