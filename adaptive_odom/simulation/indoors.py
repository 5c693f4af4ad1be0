"""The layouts of a corridor and a tunnel, both along the x axis, and of a hall and a room."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from adaptive_odom.simulation.shapes import Box, Cylinder, Shape
from adaptive_odom.simulation.world import TILE

BARE_TUNNEL = (40.0, 200.0)  # between these x the tunnel's section never changes
HALL_WALK = (8.0, 5.0)  # radii of the ellipse that is kept clear


def corridor(width: float, start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """No ends: only door frames, 3-6 cm deep, show motion along it."""
    yield from _tube(start, width, 2.7)
    for wall in (-width / 2, width / 2):
        for door in start + np.arange(6) * TILE / 6 + rng.uniform(0.6, 4.5, 6):
            thickness = 2 * rng.uniform(0.03, 0.06)
            yield Box((door, wall, 2.1), (1.1, thickness, 0.1))
            for jamb in (door - 0.5, door + 0.5):
                yield Box((jamb, wall, 1.025), (0.1, thickness, 2.05))


def closed_corridor(
    width: float, ends: tuple[float, float], start: float, rng: np.random.Generator
) -> Iterator[Shape]:
    """A corridor with a wall across it at each of `ends`."""
    yield from corridor(width, start, rng)
    for end in ends:
        if start <= end < start + TILE:
            yield Box((end, 0, 1.35), (0.2, width, 2.7))


def tunnel(start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Two lanes and walkways, with piers, cabinets and fans outside BARE_TUNNEL."""
    yield from _tube(start, 10.0, 6.0)
    for side in (-1, 1):
        yield Box((start + TILE / 2, side * 4.6, 0.0), (TILE + 0.1, 1.0, 0.5))
    if BARE_TUNNEL[0] <= start < BARE_TUNNEL[1]:
        return
    for side in (-1, 1):
        for along in start + np.arange(0, TILE, 8) + rng.uniform(1, 7, 5):
            height = rng.choice([2.0, 6.0])
            size = (rng.uniform(0.5, 1.5), rng.uniform(0.8, 1.6), height)
            yield Box((along, side * 5.0, height / 2), size)
        yield Box((start + rng.uniform(2, TILE - 2), side * 1.8, 5.4), (3.0, 1.0, 1.0))


def hall(start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """One room round the origin, with pillars, roof beams and crates."""
    if start != 0:
        return
    length, width, height = rng.uniform(28, 36), rng.uniform(20, 24), rng.uniform(5, 7)
    yield Box((0, 0, height + 0.5), (length + 1, width + 1, 1))
    for side in (-1, 1):
        yield Box((side * (length + 1) / 2, 0, height / 2), (1, width + 1, height + 1))
        yield Box((0, side * (width + 1) / 2, height / 2), (length + 1, 1, height + 1))
    for x in np.linspace(-0.36, 0.36, 4) * length:
        yield Box((x, 0, height - 0.25), (0.3, width, 0.5))
        for y in (-7.5, 7.5):
            yield Cylinder((x, y, height / 2), 0.3, height)
    for _ in range(16):
        angle, ring = rng.uniform(0, math.tau), rng.choice([0.3, 1.55], p=[0.25, 0.75])
        x, y = ring * HALL_WALK[0] * math.cos(angle), ring * HALL_WALK[1] * math.sin(angle)
        size = (rng.uniform(0.5, 2.2), rng.uniform(0.5, 1.2), rng.uniform(0.6, 2.2))
        yield Box((x, y, size[2] / 2), size, rng.uniform(0, math.pi))


def room(lap: tuple[float, float], start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Four walls round an ellipse with the radii `lap`, and furniture along them."""
    if start != 0:
        return
    half = np.array(lap) + rng.uniform(2.0, 3.5, 2)
    yield Box((0, 0, 2.8), (2 * half[0], 2 * half[1], 0.2))
    for side in (-1, 1):
        yield Box((side * (half[0] + 0.1), 0, 1.4), (0.2, 2 * half[1] + 0.4, 2.8))
        yield Box((0, side * (half[1] + 0.1), 1.4), (2 * half[0] + 0.4, 0.2, 2.8))
    for number in range(rng.integers(5, 12)):
        place = rng.uniform(-1, 1, 2) * (half - 0.5)
        place[number % 2] = rng.choice([-1, 1]) * (half[number % 2] - rng.uniform(0.3, 0.8))
        size = (rng.uniform(0.3, 1.2), rng.uniform(0.3, 0.8), rng.uniform(0.5, 2.0))
        yield Box((place[0], place[1], size[2] / 2), size, rng.uniform(0, math.pi))


def _tube(start: float, width: float, height: float) -> Iterator[Box]:
    # Tiles overlap, so that no ray slips through a seam.
    middle, length = start + TILE / 2, TILE + 0.1
    yield Box((middle, 0, height + 0.1), (length, width + 0.4, 0.2))
    for side in (-1, 1):
        yield Box((middle, side * (width / 2 + 0.1), height / 2), (length, 0.2, height + 0.2))
