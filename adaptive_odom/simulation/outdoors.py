"""The layouts of a street and a motorway, and the vehicles on them."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator

import numpy as np

from adaptive_odom.simulation.motion import Road
from adaptive_odom.simulation.shapes import Box, Cylinder, Foliage, Point, Shape
from adaptive_odom.simulation.world import TILE

LANE = 3.6  # metres

CAR = (
    Box((0, 0, 0.6), (4.3, 1.8, 0.7)),
    Box((-0.3, 0, 1.2), (2.2, 1.55, 0.55)),
    *(Box((axle, 0, 0.2), (0.55, 1.75, 0.4)) for axle in (-1.3, 1.35)),
)
BUS = (
    Box((0, 0, 1.75), (12, 2.5, 2.8)),
    *(Box((axle, 0, 0.25), (0.9, 2.45, 0.5)) for axle in (-3.0, 3.4)),
)
LORRY = (
    Box((-1.45, 0, 2.55), (13.6, 2.55, 2.9)),
    Box((7.1, 0, 2.0), (2.3, 2.45, 3.2)),
    Box((4.8, 0, 0.55), (4.6, 2.4, 1.1)),
    Box((-4.4, 0, 0.55), (3.7, 2.45, 1.1)),
)


def street(road: Road, start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Houses behind raised pavements, with trees, lamp posts and parked cars."""
    for side in (-1, 1):
        yield from _strip(road, start, side * 10.2, 0.0, width=4.4, height=0.3, pieces=5)
        yield from _houses(road, start, side, rng)
        for along in start + np.arange(0, TILE, 10) + rng.uniform(0, 7, 4):
            if rng.random() < 0.6:
                yield from _tree(road, along, side * rng.uniform(8.8, 10.0), rng)
        yield _pole(road, start + rng.uniform(0, TILE), side * 8.4, 0.08, 7.0)
        for along in start + np.arange(6) * TILE / 6 + rng.uniform(0, 1.5, 6):
            if rng.random() < 0.45:
                yield from _parked_car(road, along, side * rng.uniform(6.7, 7.0), rng)


def motorway(road: Road, start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Three lanes between guard rails on open ground, with lamp posts and the odd sign."""
    for left in (-8.6, 6.6):
        yield from _strip(road, start, left, 0.6, width=0.08, height=0.31, pieces=2)
        for along in start + np.arange(0, TILE, 4) + rng.uniform(0, 0.15, 10):
            yield _box(road, along, left + math.copysign(0.12, left), 0.35, (0.1, 0.15, 0.7))
    yield _pole(road, start + rng.uniform(0, 6), 7.6, 0.13, 12.0)
    yield _pole(road, start + rng.uniform(18, 26), -9.8, 0.13, 12.0)
    if rng.random() < 0.4:
        along, width = start + rng.uniform(0, TILE), rng.uniform(2.0, 4.5)
        yield _box(road, along, -10 - width / 2, 3.5, (0.08, width, 2.6))
        for left in (-10.3, -9.7 - width):
            yield _pole(road, along + 0.12, left, 0.08, 4.5)


def _houses(road: Road, start: float, side: int, rng: np.random.Generator) -> Iterator[Shape]:
    border = start + rng.uniform(0.35, 0.65) * TILE
    for begin, end in ((start, border), (border, start + TILE)):
        along, front = (begin + end) / 2, rng.uniform(13, 18)
        if rng.random() < 0.2:
            yield from _tree(road, along, side * front, rng)
            continue
        length, height = end - begin - rng.uniform(1, 6), rng.uniform(5, 15)
        turn = rng.normal(0, 0.06)
        yield _box(road, along, side * (front + 5), height / 2, (length, 10, height), turn)
        porch = (rng.uniform(2, 4), rng.uniform(1, 3), rng.uniform(2.5, height))
        yield _box(road, along + rng.uniform(-2, 2), side * front, porch[2] / 2, porch, turn)
        bush, _ = _place(road, along + rng.uniform(-6, 6), side * (front - 1.2), 0.5)
        yield Foliage(bush, rng.uniform(0.7, 1.3))


def _tree(road: Road, along: float, left: float, rng: np.random.Generator) -> Iterator[Shape]:
    radius, stem = rng.uniform(1.5, 3.0), rng.uniform(2.2, 3.2)
    yield _pole(road, along, left, rng.uniform(0.12, 0.3), stem + radius)
    yield Foliage(_place(road, along, left, stem + radius)[0], radius)


def _parked_car(road: Road, along: float, left: float, rng: np.random.Generator) -> Iterator[Box]:
    (x, y, _), yaw = _place(road, along, left, 0.0)
    yaw, tallness = yaw + rng.normal(0, 0.04), rng.uniform(0.95, 1.3)
    for part in CAR:
        shift = cmath.rect(part.centre[0], yaw)
        centre = (x + shift.real, y + shift.imag, part.centre[2] * tallness)
        yield Box(centre, (*part.size[:2], part.size[2] * tallness), yaw)


def _strip(
    road: Road, start: float, left: float, up: float, width: float, height: float, pieces: int
) -> Iterator[Box]:
    """Straight pieces that join end to end along a bend."""
    joints = road.position(np.linspace(start, start + TILE, pieces + 1), left)
    for middle, span in zip(joints[:-1] + np.diff(joints) / 2, np.diff(joints), strict=True):
        size = (abs(span) + 0.05 * width, width, height)
        yield Box((middle.real, middle.imag, up), size, cmath.phase(span))


def _place(road: Road, along: float, left: float, up: float) -> tuple[Point, float]:
    at = np.array([along])
    point = complex(road.position(at, left)[0])
    return (point.real, point.imag, up), float(road.heading(at)[0])


def _box(road: Road, along: float, left: float, up: float, size: Point, turn: float = 0.0) -> Box:
    centre, yaw = _place(road, along, left, up)
    return Box(centre, size, yaw + turn)


def _pole(road: Road, along: float, left: float, radius: float, height: float) -> Cylinder:
    return Cylinder(_place(road, along, left, height / 2)[0], radius, height)
