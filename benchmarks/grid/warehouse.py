"""The grid of the simulated warehouse, cell by cell against the boxes that it is built of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from adaptive_odom.geometry import Array, invert, transform_points
from adaptive_odom.io.grid_file import FREE, OCCUPIED, UNKNOWN, Grid
from adaptive_odom.simulation.motion import poses_from
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.sensors import PLANAR, SENSORS
from adaptive_odom.simulation.shapes import Motion
from benchmarks.grid.saving import saved_grids
from benchmarks.mapping import drives
from benchmarks.mapping.warehouse import AISLES, BAY, BAYS, PITCH
from benchmarks.mapping.warehouse import warehouse as scene_of
from benchmarks.report import table, verdict

ROBOT_RADIUS = 0.1  # m, less than any robot's
LEAST_RIGHT = 98.0  # %


def warehouse() -> str:
    stocked = scene_of(0, stocked=True)
    scenes = {
        "warehouse": scene_of(0),
        "stocked warehouse": stocked,
        "stocked warehouse, dome LiDAR": replace(stocked, sensor=SENSORS["dome"]),
        "stocked warehouse, 2D laser": replace(stocked, sensor=PLANAR, motion=_level(stocked)),
    }
    rows = [(name[0].upper() + name[1:], *_scores(name, scene)) for name, scene in scenes.items()]
    header = ("Drive", "Known cells", "Right, %", "Free but solid, %", "Racks with a gap")
    return table((*header, "CPU time a scan, ms", "Target: 98 %, no gap"), rows)


def _level(scene: Scene) -> Motion:
    def motion(times: Array) -> Array:
        poses = scene.motion(times)
        yaws = np.arctan2(poses[:, 1, 0], poses[:, 0, 0])
        return poses_from((*poses[:, :2, 3].T, 0.3), 0 * yaws, 0 * yaws, yaws)

    return motion


def _scores(name: str, scene: Scene) -> tuple[object, ...]:
    drive = drives.simulated(name, scene, range(scene.scans))
    (grid,), corrections, seconds = saved_grids(name, drive.scans)
    T_world_map = drive.true_poses()[0] @ invert(corrections[0] @ drive.poses[0])
    places = _places(grid, T_world_map)
    # A cell that a surface runs through is right either way.
    outside, half = _distances(places, scene), grid.resolution / 2
    is_missed = (grid.cells == FREE) & (outside < -half)
    is_wrong = is_missed | ((grid.cells == OCCUPIED) & (outside > half))
    known = int((grid.cells != UNKNOWN).sum())
    right = 100 - 100 * is_wrong.sum() / known
    # The last rack is seen only from its ends, as the aisle beside it is never driven.
    gaps = sum(_has_gap(grid, places, (rack - 0.5) * PITCH) for rack in range(AISLES))
    milliseconds, met = 1000 * seconds / len(drive.scans), right >= LEAST_RIGHT and not gaps
    missed = 100 * is_missed.sum() / known
    return known, right, missed, f"{gaps} of {AISLES}", milliseconds, verdict(met)


def _places(grid: Grid, T_world_map: Array) -> Array:
    """The world's x and y at the middle of each cell."""
    y, x = (np.indices(grid.cells.shape) + 0.5) * grid.resolution
    middles = np.stack([x, y, 0 * x], axis=-1) + np.array([*grid.origin, grid.floor_height])
    return transform_points(T_world_map, middles)[..., :2]


def _distances(places: Array, scene: Scene) -> Array:
    """Along x or y to the nearest box that stands on the floor, and negative within one."""
    distances = np.full(places.shape[:2], np.inf)
    for box in scene.world.shapes_near(0, 0):
        if box.centre[2] - box.size[2] / 2 < 0.1:
            outside = np.abs(places - box.centre[:2]) - np.divide(box.size[:2], 2)
            np.minimum(distances, outside.max(axis=-1), out=distances)
    return distances


def _has_gap(grid: Grid, places: Array, middle: float) -> bool:
    """Whether a robot gets from aisle to aisle. Like Nav2's planner, it may cross unknown cells."""
    x, y = places[..., 0], places[..., 1] - middle
    clearance = ndimage.distance_transform_edt(grid.cells != OCCUPIED, grid.resolution)
    is_open = (clearance > ROBOT_RADIUS) & (np.abs(x) < BAYS * BAY / 2) & (np.abs(y) < 1.5)
    labels = ndimage.label(is_open, np.ones((3, 3)))[0]
    return bool(set(labels[is_open & (y < -1.4)]) & set(labels[is_open & (y > 1.4)]))
