"""Sites of boxes and ramps, scanned at exact poses, and ways to look a place up in a grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from point_worlds import pose
from scipy import ndimage

from adaptive_odom import Status
from adaptive_odom.geometry import transform_points
from adaptive_odom.mapping import Mapper, PosedScan
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.sensors import Spinning
from adaptive_odom.simulation.shapes import Box, Ground
from adaptive_odom.simulation.world import World

BEAMS = Spinning(16, 500, (-15.0, 15.0))
LASER = Spinning(1, 720, (0.0, 0.0), max_range=30.0)


@dataclass(frozen=True)
class Ramp(Box):
    """A box that rises along x."""

    slope: float = 0.0

    @cached_property
    def _R_box_world(self):
        sine, cosine = np.array([self.slope, 1.0]) / math.hypot(self.slope, 1.0)
        return np.array([[cosine, 0, sine], [0, 1, 0], [-sine, 0, cosine]], np.float32)


def block(x0, x1, y0, y1, z0=0.0, z1=3.0):
    return Box(((x0 + x1) / 2, (y0 + y1) / 2, (z0 + z1) / 2), (x1 - x0, y1 - y0, z1 - z0))


def ramp(x0, x1, y0, y1, rise):
    middle, length = ((x0 + x1) / 2, (y0 + y1) / 2, rise / 2 - 0.05), math.hypot(x1 - x0, rise)
    return Ramp(middle, (length, y1 - y0, 0.1), slope=rise / (x1 - x0))


def room(x0, x1, y0, y1, z0=0.0, z1=2.6):
    """Four walls and a ceiling round this space."""
    return [
        block(x0 - 0.2, x0, y0 - 0.2, y1 + 0.2, z0, z1),
        block(x1, x1 + 0.2, y0 - 0.2, y1 + 0.2, z0, z1),
        block(x0, x1, y0 - 0.2, y0, z0, z1),
        block(x0, x1, y1, y1 + 0.2, z0, z1),
        block(x0, x1, y0, y1, z1, z1 + 0.3),
    ]


def along(*corners, step=0.3):
    """Level poses on straight lines between places (x, y, z), which all face along x."""
    corners = np.array(corners, float)
    ways = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
    samples = np.arange(0, ways[-1], step)
    return [pose(*(np.interp(way, ways, axis) for axis in corners.T)) for way in samples]


def scanned(shapes, poses, sensor=BEAMS):
    """Four scans a second. `shapes` may be a function of the scan's number."""
    scans = []
    for number, at in enumerate(poses):
        now = shapes(number) if callable(shapes) else shapes
        world = World(lambda start, _, now=now: now if start == 0 else [], 0, Ground())
        scene = Scene(
            world, lambda t, at=at: np.tile(at, (len(t), 1, 1)), lambda _: 0, 0, 1, sensor
        )
        points = transform_points(at, scene.scan(number)[0].points)
        scans.append(PosedScan(number * 250_000_000, at, Status.OK, points))
    return scans


def merged(first, second, T_base_first):
    """Two sensors' scans as one, with a pose that is neither's."""
    origins = np.vstack([np.tile(s.position, (len(s.points), 1)) for s in (first, second)])
    points = np.vstack([first.points, second.points])
    return replace(
        first, pose=first.pose @ np.linalg.inv(T_base_first), points=points, origins=origins
    )


def grids_of(scans, **keywords):
    with Mapper(loops=False, dense=False, grid=True, **keywords) as mapper:
        for scan in scans:
            mapper.add(scan)
        return mapper.grids()


def cells_in(grid, x0, x1, y0, y1):
    """The cells of a rectangle. Beyond the grid they are unknown."""
    x, y = np.meshgrid(*(np.arange(a + 0.025, b, 0.05) for a, b in ((x0, x1), (y0, y1))))
    pixels = [np.floor((y - grid.origin[1]) / grid.resolution)]
    pixels.append(np.floor((x - grid.origin[0]) / grid.resolution))
    return ndimage.map_coordinates(grid.cells, pixels, order=0, cval=-1)


def can_cross(cells, radius=0.1):
    """Whether a small robot gets from the first row to the last. Planners cross unknown cells."""
    if not (cells == 100).any():
        return True
    labels = ndimage.label(ndimage.distance_transform_edt(cells != 100, 0.05) > radius)[0]
    return bool(set(labels[0]) & set(labels[-1]) - {0})
