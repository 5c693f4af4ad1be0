"""The steps that the builders of scenes share."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.simulation import outdoors
from adaptive_odom.simulation.motion import Drive, Pace, Road, poses_from
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.shapes import Ground, Motion
from adaptive_odom.simulation.world import World

Random = np.random.Generator


def street(rng: Random, turn: float = 25.0) -> Scene:
    road = winding_road(rng, 0.55, 180)
    pace = Pace((0, 0), (4, rng.uniform(9, 12)), (7, rng.uniform(8, 10)), (11, rng.uniform(9, 12)))
    return in_town(road, pace, 100, rng, turn=turn)


def in_town(road: Road, pace: Pace, scans: int, rng: Random, turn: float = 25.0) -> Scene:
    world = World(partial(outdoors.street, road), new_seed(rng), Ground(0.015))
    return mounted(world, Drive(road, pace, 0.0, rng), 1.9, scans, rng, turn)


def mounted(
    world: World, drive: Drive, height: float, scans: int, rng: Random, turn: float = 25.0
) -> Scene:
    """The mount is askew, so that no wall or floor lines up with an estimator's voxels."""
    degrees = rng.choice([-1, 1], 3) * rng.uniform(0.3, 1.0, 3) * (2.0, 2.0, turn)
    T_base_sensor = poses_from((0.0, 0.0, height), *np.radians(degrees)[:, None])[0]
    motion = carried(drive, T_base_sensor)
    progress = drive.pace.distance_at
    return Scene(world, motion, progress, new_seed(rng), scans, T_base_sensor=T_base_sensor)


def carried(base: Motion, T_base_sensor: Array) -> Motion:
    def motion(times: Array) -> Array:
        poses: Array = base(times) @ T_base_sensor
        return poses

    return motion


def setting_off(rng: Random, slowest: float, fastest: float) -> Pace:
    """From rest, after up to a second and a half in which all that is in view stands still."""
    wait = rng.uniform(0, 1.5)
    return Pace((wait, 0), (wait + rng.uniform(1, 2.5), rng.uniform(slowest, fastest)))


def winding_road(rng: Random, swing: float, wavelength: float) -> Road:
    spread = rng.uniform(0.8, 1.2, 2)
    return Road(swing * spread[0], wavelength * spread[1], rng.uniform(0, math.tau))


def new_seed(rng: Random) -> int:
    return int(rng.integers(2**32))
