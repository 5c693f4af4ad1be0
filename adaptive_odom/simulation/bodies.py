"""What travels with a sensor or beside it: the platform's own body, and people."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.simulation.motion import Wobble, poses_from
from adaptive_odom.simulation.shapes import Box, Cylinder, Motion, Shape, Vehicle

STRIDE = 1.4  # metres covered by two steps


def robot_body(base: Motion, sensor_height: float, rng: np.random.Generator) -> Vehicle:
    """A deck just under the sensor, with a mast and a load on it."""
    length, width = rng.uniform(1.4, 2.2), rng.uniform(0.8, 1.2)
    deck, rear = sensor_height - rng.uniform(0.1, 0.2), rng.uniform(0.7, 0.9)
    load = (rng.uniform(0.2, 0.4), rng.uniform(0.3, 0.8), rng.uniform(0.3, 0.7))
    parts: list[Shape] = [
        Box((rng.uniform(-0.3, 0), 0, deck - 0.15), (length, width, 0.3)),
        Box((-rear, rng.uniform(-0.1, 0.1), deck + load[2] / 2), load),
        Cylinder((rng.uniform(0.55, 0.7), rng.uniform(-0.35, 0.35), deck + 0.5), 0.04, 1.0),
    ]
    return Vehicle(parts, base)


def person(
    path: Motion, rng: np.random.Generator, offset: tuple[float, float] = (0, 0), sway: float = 0.02
) -> list[Vehicle]:
    """A trunk and two swinging legs that keep `offset` from `path`, give or take `sway` metres."""
    height, phase = rng.uniform(1.6, 1.9), rng.uniform(0, math.tau)
    hip, chest = 0.5 * height, 0.36 * height
    sways = [Wobble(rng, sway, (0.2, 1.0)) for _ in offset]
    trunk: list[Shape] = [
        Box((0, 0, hip + chest / 2), (rng.uniform(0.22, 0.32), rng.uniform(0.38, 0.46), chest)),
        Cylinder((0, 0, height - 0.12), 0.1, 0.24),
        *(Cylinder((0, side * 0.27, hip + chest / 2), 0.05, chest) for side in (-1, 1)),
    ]

    def limb(swing: float) -> Motion:
        def motion(times: Array) -> Array:
            poses, level = path(times), np.zeros(len(times))
            # Steps follow the distance covered, so that legs rest when their owner does.
            stride = swing * np.sin(math.tau * poses[:, 0, 3] / STRIDE + phase)
            place = (offset[0] + sways[0](times) + stride, offset[1] + sways[1](times), 0.0)
            moved: Array = poses @ poses_from(place, level, level, level)
            return moved

        return motion

    legs = [
        Vehicle([Cylinder((0, side * 0.1, hip / 2), 0.08, hip)], limb(side * STRIDE / 8))
        for side in (-1, 1)
    ]
    return [Vehicle(trunk, limb(0.0)), *legs]
