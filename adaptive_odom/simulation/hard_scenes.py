"""Scenes after users' reports of odometry that failed. The seed varies each within its kind."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.simulation import countryside, indoors, outdoors
from adaptive_odom.simulation.assembly import (
    Random,
    carried,
    mounted,
    new_seed,
    setting_off,
    street,
    winding_road,
)
from adaptive_odom.simulation.bodies import person, robot_body
from adaptive_odom.simulation.motion import Drive, Lap, Pace, Road, Sway, poses_from
from adaptive_odom.simulation.outdoors import BUS, CAR, LANE, LORRY
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.sensors import BEAMS_16, PLANAR, BeamErrors, Rosette
from adaptive_odom.simulation.shapes import Ground, Vehicle, Water
from adaptive_odom.simulation.vegetation import Meadow
from adaptive_odom.simulation.world import World

SCANS = 80


def _grass(rng: Random, heights: tuple[float, float]) -> Scene:
    grass = Meadow(0.01, height=rng.uniform(*heights), cover=rng.uniform(0.03, 0.15))
    world = World(partial(countryside.meadow, int(rng.integers(2, 6))), new_seed(rng), grass)
    drive = Drive(winding_road(rng, 0.2, 30), setting_off(rng, 1.0, 2.0), 0.0, rng, scale=0.3)
    scene = mounted(world, drive, grass.height + rng.uniform(0.4, 1.0), SCANS, rng)
    return replace(scene, sensor=BEAMS_16)


def _river(rng: Random) -> Scene:
    world = World(partial(countryside.river, rng.uniform(20, 50)), new_seed(rng), Water())
    pace = setting_off(rng, 1.5, 3.0)
    boat = Sway(pace, rng.uniform(1.2, 2.2), rng.uniform(1.0, 3.0), rng)
    return Scene(world, boat, pace.distance_at, new_seed(rng), SCANS, BEAMS_16)


def _robot_body(rng: Random) -> Scene:
    drive = Drive(Road(), setting_off(rng, 0.4, 1.2), 0.0, rng, scale=0.2)
    height = rng.uniform(0.6, 1.0)
    world = _closed_corridor(rng, [robot_body(drive, height, rng)])
    return replace(mounted(world, drive, height, SCANS, rng), sensor=BEAMS_16)


def _operator(rng: Random) -> Scene:
    pace = setting_off(rng, 0.8, 1.4)
    walk = Drive(Road(), pace, 0.0, rng, scale=0.2)
    carrier = person(walk, rng, (-rng.uniform(0.65, 0.85), rng.uniform(-0.2, 0.2)), sway=0.004)
    scene = mounted(_closed_corridor(rng, carrier), walk, rng.uniform(1.1, 1.5), SCANS, rng)
    return replace(scene, sensor=BEAMS_16, T_base_sensor=None)


def _walkers(rng: Random, count: tuple[int, int]) -> Scene:
    """The first follows; the others walk ahead and behind in turn, all at the sensor's pace."""
    pace, people = setting_off(rng, 0.9, 1.5), []
    for number in range(rng.integers(*count, endpoint=True)):
        ahead = (-1) ** (number + 1) * (rng.uniform(1.5, 3.5) + 2.5 * (number // 2))
        path = Drive(Road(), pace, rng.uniform(-0.4, 0.4), rng, scale=0.2)
        people += person(path, rng, (ahead, 0.0), sway=rng.uniform(0.005, 0.05))
    drive = Drive(Road(), pace, 0.0, rng, scale=0.2)
    scene = mounted(_closed_corridor(rng, people), drive, rng.uniform(0.7, 1.4), SCANS, rng)
    return replace(scene, sensor=BEAMS_16)


def _jam(rng: Random) -> Scene:
    """Rolls into a jam, stands for a few seconds, and creeps off with it."""
    go = rng.uniform(5, 7)
    knots = (0, rng.uniform(3, 5)), (2.5, 0), (go, 0), (go + 4, rng.uniform(0.7, 2.0))
    return _hemmed_in(rng, knots, (LORRY, BUS, CAR), 130)


def _jam_start(rng: Random) -> Scene:
    """Is switched on in a standing jam, which then creeps off."""
    go = rng.uniform(1, 4)
    return _hemmed_in(rng, ((go, 0), (go + 4, rng.uniform(0.7, 2.0))), (LORRY, BUS, CAR), 100)


def _lorry_start(rng: Random) -> Scene:
    """Is switched on among lorries, at rest or rolling, and gathers speed with them."""
    first = rng.choice([0.0, rng.uniform(3, 15)])
    return _hemmed_in(rng, ((0.5, first), (8, first + rng.uniform(5, 8))), (LORRY,), 100)


def _hemmed_in(rng: Random, knots: tuple, kinds: tuple, scans: int) -> Scene:
    """Three lanes of vehicles, nose to tail, each within a few percent of the sensor's speed."""
    road, vehicles = winding_road(rng, 0.12, 1500), []
    for lane in (-LANE, 0.0, LANE):
        beside = rng.uniform(-5, 5) if lane else 0.0
        for place in (-1, 0, 1) if lane else (-1, 1):
            start = beside + place * (rng.uniform(19, 22) if lane else rng.uniform(12, 15))
            haste = 1 + rng.uniform(-0.02, 0.02)
            pace = Pace(*((second, haste * speed) for second, speed in knots), start=start)
            vehicles.append(Vehicle(kinds[rng.integers(len(kinds))], Drive(road, pace, lane, rng)))
    world = World(partial(outdoors.motorway, road), new_seed(rng), Ground(0.008), vehicles)
    return mounted(world, Drive(road, Pace(*knots), 0.0, rng), 1.9, scans, rng)


def _on_a_motor(rng: Random) -> Scene:
    """Tipped far over and turned about the vertical, from the first scan on."""
    world = World(indoors.hall, new_seed(rng), Ground())
    lap = Lap(indoors.HALL_WALK, setting_off(rng, 0.5, 1.2), rng.uniform(1.0, 1.5), rng)
    rate = rng.choice([-1, 1]) * rng.uniform(15, 40) * math.tau / 60
    tilt = math.radians(rng.choice([90.0, rng.uniform(45, 90)]))

    def motion(times: Array) -> Array:
        level = np.zeros(len(times))
        poses: Array = lap(times) @ poses_from((0.0, 0.0, 0.0), level + tilt, level, rate * times)
        return poses

    return Scene(world, motion, lambda _: 0.0, new_seed(rng), SCANS, BEAMS_16)


def _drone(rng: Random) -> Scene:
    world = World(countryside.farmland, new_seed(rng), Ground(0.015))
    pace = setting_off(rng, 3.0, 8.0)
    flight = Sway(pace, rng.uniform(40, 85), rng.uniform(0.5, 2.0), rng)
    downwards = poses_from((0.0, 0.0, 0.0), *np.radians([[0.0], [90.0], [rng.uniform(0, 360)]]))[0]
    sensor = Rosette(max_range=150.0)
    return Scene(world, carried(flight, downwards), pace.distance_at, new_seed(rng), SCANS, sensor)


def _planar(rng: Random) -> Scene:
    scale = rng.uniform(0.3, 0.7)
    radii = (scale * indoors.HALL_WALK[0], scale * indoors.HALL_WALK[1])
    world = World(partial(indoors.room, radii), new_seed(rng), Ground())
    lap = Lap(radii, setting_off(rng, 0.4, 1.0), 0.3, rng)
    sensor = replace(PLANAR, field_of_view=rng.choice([270.0, 360.0]))
    return Scene(world, lap, lambda _: 0.0, new_seed(rng), 100, sensor, range_noise=0.01)


def _miscalibrated(rng: Random, per_beam: bool) -> Scene:
    scene, offset = street(rng), rng.choice([-1, 1]) * rng.uniform(0.1, 0.4)
    errors = BeamErrors(offset, seed=new_seed(rng))
    if per_beam:
        errors = replace(errors, elevation_spread=0.05, azimuth_spread=0.05, range_spread=0.015)
    return replace(scene, beam_errors=errors, scans=200)


def _closed_corridor(rng: Random, company: list[Vehicle]) -> World:
    ends = -rng.uniform(12, 25), rng.uniform(20, 35)
    layout = partial(indoors.closed_corridor, rng.uniform(2.0, 3.2), ends)
    return World(layout, new_seed(rng), Ground(), company)


BUILDERS: dict[str, Callable[[Random], Scene]] = {
    "short_grass": partial(_grass, heights=(0.08, 0.25)),
    "tall_grass": partial(_grass, heights=(0.4, 0.9)),
    "river": _river,
    "robot_body": _robot_body,
    "operator": _operator,
    "follower": partial(_walkers, count=(1, 1)),
    "walkers": partial(_walkers, count=(3, 5)),
    "jam": _jam,
    "jam_start": _jam_start,
    "lorry_start": _lorry_start,
    "on_a_motor": _on_a_motor,
    "drone": _drone,
    "planar": _planar,
    "elevation_error": partial(_miscalibrated, per_beam=False),
    "beam_errors": partial(_miscalibrated, per_beam=True),
}
