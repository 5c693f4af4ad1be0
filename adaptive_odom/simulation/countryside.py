"""The layouts of a meadow, a river and farmland, all along the x axis."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from adaptive_odom.simulation.shapes import Box, Cylinder, Shape
from adaptive_odom.simulation.vegetation import Crown
from adaptive_odom.simulation.world import TILE


def meadow(trees: int, start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Lone trees, `trees` to a tile, which are all that can show motion over the grass."""
    for _ in range(trees):
        left = rng.choice([-1, 1]) * rng.uniform(5, 35)
        yield from _tree(start + rng.uniform(0, TILE), left, 0.0, rng)


def river(width: float, start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Low banks, overgrown with bushes at the water's edge and wooded behind them."""
    for side in (-1, 1):
        for along in start + np.arange(0.25, 1, 0.5) * TILE:
            edge, height = width / 2 + rng.uniform(0, 2), rng.uniform(0.3, 0.8)
            yield Box((along, side * (edge + 20), height / 2), (TILE / 2 + 0.1, 40, height))
            for x in along + rng.uniform(-TILE / 4, TILE / 4, 3):
                radius = rng.uniform(1.2, 2.2)
                yield Crown((x, side * (edge + rng.uniform(0, 1.5)), radius), radius)
            for x in along + rng.uniform(-TILE / 4, TILE / 4, 2):
                yield from _tree(x, side * (edge + rng.uniform(2, 9)), height, rng, size=1.5)


def farmland(start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Flat fields with scattered barns and trees, to be seen from above."""
    for _ in range(3):
        size = (rng.uniform(6, 18), rng.uniform(5, 10), rng.uniform(3, 9))
        centre = (start + rng.uniform(0, TILE), rng.uniform(-60, 60), size[2] / 2)
        yield Box(centre, size, rng.uniform(0, math.pi))
    for _ in range(6):
        yield from _tree(start + rng.uniform(0, TILE), rng.uniform(-60, 60), 0.0, rng, size=1.3)


def _tree(
    x: float, y: float, foot: float, rng: np.random.Generator, size: float = 1.0
) -> Iterator[Shape]:
    radius, stem = size * rng.uniform(1.5, 3.0), rng.uniform(1.8, 3.2)
    yield Cylinder((x, y, foot + (stem + radius) / 2), rng.uniform(0.12, 0.3), stem + radius)
    yield Crown((x, y, foot + stem + radius), radius)
