"""The named scenes. The seed changes the layout, the motion, the mount and the noise."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.simulation import edge_scenes, hard_scenes, indoors, outdoors
from adaptive_odom.simulation.assembly import (
    Random,
    in_town,
    mounted,
    new_seed,
    street,
    winding_road,
)
from adaptive_odom.simulation.motion import Drive, Pace, Road, SwungWalk
from adaptive_odom.simulation.outdoors import BUS, CAR, LANE, LORRY
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.sensors import BEAMS_16, BEAMS_32, BEAMS_64, SENSORS, Rosette
from adaptive_odom.simulation.shapes import Ground, Vehicle
from adaptive_odom.simulation.world import World


def simulate(
    scene: str, seed: int = 0, scans: int | None = None, sensor: str | None = None
) -> Iterator[tuple[Scan, Array]]:
    """Scans at 10 Hz, each with the exact T_world_sensor at the time of its last point.

    `scene` is one of `SCENES`. `scans` defaults to its usual length, and may be more.
    `sensor` is one of `SENSORS`, to take the place of the scene's own.
    """
    built = build_scene(scene, seed, sensor)
    return map(built.scan, range(checked_count(scans, built)))


def checked_count(scans: int | None, scene: Scene) -> int:
    if scans is not None and scans < 1:
        raise ValueError(f"scans must be at least 1, not {scans}")
    return scans or scene.scans


def build_scene(name: str, seed: int = 0, sensor: str | None = None) -> Scene:
    if name not in SCENES:
        raise ValueError(f"there is no scene '{name}'; choose from {', '.join(SCENES)}")
    if seed < 0:
        raise ValueError(f"the seed must not be negative, and is {seed}")
    if sensor is not None and sensor not in SENSORS:
        raise ValueError(f"there is no sensor '{sensor}'; choose from {', '.join(SENSORS)}")
    scene = (_BUILDERS | _HARD_BUILDERS)[name](np.random.default_rng(seed))
    if sensor is None:
        return scene
    # The reach belongs to the scene: soot shortens it, and a drone needs more.
    return replace(scene, sensor=replace(SENSORS[sensor], max_range=scene.sensor.max_range))


def _traffic(rng: Random) -> Scene:
    road, cruise = winding_road(rng, 0.55, 180), rng.uniform(9, 11)

    def vehicle(parts: tuple, lane: float, start: float, *knots: tuple[float, float]) -> Vehicle:
        return Vehicle(parts, Drive(road, Pace(*knots, start=start), lane, rng))

    vehicles = [
        vehicle(CAR, 0, rng.uniform(8, 11), (0, 0), (3.5, cruise + 0.3)),
        vehicle(CAR, 0, -rng.uniform(8, 11), (0.5, 0), (4.5, cruise - 0.3)),
        vehicle(BUS, -LANE, rng.uniform(8, 14), (0, 0), (5, cruise - 0.5)),
        vehicle(CAR, -LANE, -rng.uniform(4, 8), (0.5, 0), (5.5, cruise - 0.5)),
    ]
    for start in np.cumsum(rng.uniform(18, 50, 10)):
        vehicles.append(vehicle(BUS if rng.random() < 0.2 else CAR, LANE, start, (0, -cruise)))
    scene = in_town(road, Pace((0, 0), (4, cruise)), 150, rng)
    scene.world.vehicles = vehicles
    return scene


def _fast_start(rng: Random) -> Scene:
    speed = rng.uniform(20, 30)
    pace = Pace((0, speed), (8, speed + rng.uniform(-2, 2)))
    return in_town(winding_road(rng, 0.2, 450), pace, 80, rng)


def _hard_braking(rng: Random) -> Scene:
    top = rng.uniform(15, 19)
    stop = 5 + 1.5 * top / 9  # the braking peaks at 9 m/s^2
    pace = Pace((0.3, 0), (4.3, top), (5, top), (stop, 0), (stop + 0.6, 0), (stop + 3.6, 13))
    return in_town(winding_road(rng, 0.3, 300), pace, 110, rng)


def _standstill(rng: Random) -> Scene:
    return in_town(winding_road(rng, 0.55, 180), Pace((0, 0)), 100, rng)


def _motorway(rng: Random, run_up: float, scans: int) -> Scene:
    """After `run_up` seconds the car is at the lorries' speed, with one on each side."""
    road, cruise = winding_road(rng, 0.12, 1500), rng.uniform(21, 25)
    first = [(0.0, 0.0)] if run_up else []
    pace = Pace(*first, (run_up, cruise), *_drift(rng, run_up, cruise))
    level = pace.distance_at(run_up) - cruise * run_up
    lorries = []
    for lane in (-LANE, LANE):
        beside = level + rng.uniform(-5, 5)
        for start in (beside - rng.uniform(35, 55), beside, beside + rng.uniform(35, 55)):
            lorry_pace = Pace((run_up, cruise), *_drift(rng, run_up, cruise), start=start)
            lorries.append(Vehicle(LORRY, Drive(road, lorry_pace, lane, rng)))
    world = World(partial(outdoors.motorway, road), new_seed(rng), Ground(0.008), lorries)
    return mounted(world, Drive(road, pace, 0.0, rng), 1.9, scans, rng)


def _corridor(rng: Random) -> Scene:
    speeds = rng.uniform(1.4, 2.0, 3)
    pace = Pace((0, 0), (1.5, speeds[0]), (7, speeds[1]), (13, speeds[2]))
    world = World(partial(indoors.corridor, rng.uniform(1.9, 2.4)), new_seed(rng), Ground())
    return mounted(world, Drive(Road(), pace, 0.0, rng, scale=0.2), 0.9, 150, rng)


def _tunnel(rng: Random) -> Scene:
    cruise = rng.uniform(17, 19)
    pace = Pace((0, 10), (4, cruise), *_drift(rng, 4, cruise, 0.6), start=-5)
    world = World(indoors.tunnel, new_seed(rng), Ground())
    scene = mounted(world, Drive(Road(), pace, -LANE / 2, rng), 1.9, 150, rng)
    # Sooty walls at a grazing angle return nothing from far away.
    return replace(scene, sensor=replace(BEAMS_32, max_range=50.0))


def _swung_hall(rng: Random) -> Scene:
    world = World(indoors.hall, new_seed(rng), Ground())
    return Scene(world, SwungWalk(indoors.HALL_WALK, rng), lambda _: 0.0, new_seed(rng), 150)


def _drift(rng: Random, after: float, speed: float, by: float = 0.4) -> list[tuple[float, float]]:
    """Knots of a speed that is held by foot: a little off for twelve seconds, then right."""
    offsets = [*rng.uniform(-by, by, 3), 0.0]
    return [(after + 3 * (step + 1), speed + offset) for step, offset in enumerate(offsets)]


_BUILDERS: dict[str, Callable[[Random], Scene]] = {
    "street": street,
    "snow": lambda rng: replace(street(rng), snow_share=0.25),
    "traffic": _traffic,
    "fast_start": _fast_start,
    "hard_braking": _hard_braking,
    "motorway": partial(_motorway, run_up=0.0, scans=80),
    "motorway_merge": partial(_motorway, run_up=8.0, scans=150),
    "corridor": _corridor,
    "tunnel": _tunnel,
    "swung_hall": _swung_hall,
    "beams_16": lambda rng: replace(street(rng), sensor=BEAMS_16),
    "beams_64": lambda rng: replace(street(rng), sensor=BEAMS_64),
    "livox": lambda rng: replace(street(rng, turn=5.0), sensor=Rosette()),
    "standstill": _standstill,
}
_HARD_BUILDERS = hard_scenes.BUILDERS | edge_scenes.BUILDERS
ORDINARY_SCENES, HARD_SCENES = tuple(_BUILDERS), tuple(_HARD_BUILDERS)
SCENES = ORDINARY_SCENES + HARD_SCENES
