"""Scenes whose surfaces leave a direction free, so that only slender things show the motion."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from adaptive_odom.simulation import indoors
from adaptive_odom.simulation.assembly import (
    Random,
    carried,
    mounted,
    new_seed,
    setting_off,
    winding_road,
)
from adaptive_odom.simulation.motion import Drive, Road, poses_from
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.sensors import BEAMS_16
from adaptive_odom.simulation.shapes import Bar, Box, Cylinder, Ground, Shape
from adaptive_odom.simulation.world import TILE, World

SCANS = 100
CLEAR_WAY = 3.0  # metres to each side of the x axis
KERB = 0.15  # metres, high and wide


def pole_field(start: float, rng: Random) -> Iterator[Shape]:
    for _ in range(16):
        x, y = start + rng.uniform(0, TILE), rng.choice([-1, 1]) * rng.uniform(CLEAR_WAY, 25)
        height = rng.uniform(3, 7)
        yield Cylinder((x, y, height / 2), rng.uniform(0.03, 0.08), height)


def kerbed_islands(start: float, rng: Random) -> Iterator[Shape]:
    """An empty car park: nothing in it is higher than a kerb."""
    for side in (-1, 1):
        for x in start + np.arange(0, TILE, TILE / 4) + rng.uniform(2, 7, 4):
            depth = rng.uniform(4, 6)
            yield Box((x, side * (CLEAR_WAY + depth / 2), 0), (KERB, depth, 2 * KERB))
        yield Box((start + TILE / 2, side * (CLEAR_WAY + 6), 0), (TILE, KERB, 2 * KERB))


def warren_truss(panels: int, height: float, start: float, _: Random) -> Iterator[Shape]:
    """Diagonals and chords on both sides of a deck, and no upright."""
    panel = TILE / panels
    for y in (-CLEAR_WAY, CLEAR_WAY):
        for x in start + panel * np.arange(panels):
            top = (x + panel / 2, y, height)
            yield Bar((x, y, 0), top, 0.06)
            yield Bar(top, (x + panel, y, 0), 0.06)
            yield Bar(top, (x + 1.5 * panel, y, height), 0.08)


def _door_frames(rng: Random) -> Scene:
    world = World(partial(indoors.corridor, rng.uniform(2.4, 3.6)), new_seed(rng), Ground())
    drive = Drive(Road(), setting_off(rng, 0.8, 1.6), 0.0, rng, scale=0.2)
    return replace(mounted(world, drive, rng.uniform(0.4, 1.2), SCANS, rng), sensor=BEAMS_16)


def _on_level_ground(rng: Random, layout: Callable, height: float) -> Scene:
    drive = Drive(winding_road(rng, 0.1, 40), setting_off(rng, 2.0, 4.0), 0.0, rng, scale=0.4)
    return mounted(World(layout, new_seed(rng), Ground()), drive, height, SCANS, rng)


def _poles(rng: Random) -> Scene:
    return replace(_on_level_ground(rng, pole_field, rng.uniform(0.8, 1.8)), sensor=BEAMS_16)


def _tipped_poles(rng: Random) -> Scene:
    scene = _on_level_ground(rng, pole_field, rng.uniform(1.2, 1.8))
    tilt = math.radians(rng.uniform(35, 55))
    T_upright_tipped = poses_from((0.0, 0.0, 0.0), *np.array([[0.0], [tilt], [0.0]]))[0]
    assert scene.T_base_sensor is not None
    mount = scene.T_base_sensor @ T_upright_tipped
    return replace(scene, motion=carried(scene.motion, T_upright_tipped), T_base_sensor=mount)


def _truss(rng: Random) -> Scene:
    layout = partial(warren_truss, int(rng.integers(4, 7)), rng.uniform(3.0, 4.0))
    return replace(_on_level_ground(rng, layout, rng.uniform(1.2, 1.8)), sensor=BEAMS_16)


BUILDERS: dict[str, Callable[[Random], Scene]] = {
    "door_frames": _door_frames,
    "poles": _poles,
    "tipped_poles": _tipped_poles,
    "kerbs": lambda rng: _on_level_ground(rng, kerbed_islands, rng.uniform(0.8, 1.4)),
    "truss": _truss,
}
