"""A warehouse whose aisles and bays are all alike, and a robot that drives along each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d

from adaptive_odom.geometry import Array
from adaptive_odom.simulation.motion import poses_from
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.sensors import SWEEP, Spinning
from adaptive_odom.simulation.shapes import Box, Ground, Shape
from adaptive_odom.simulation.world import World

AISLES, PITCH, BAYS, BAY = 6, 4.4, 10, 2.8  # m from aisle to aisle, and from bay to bay
END = BAYS * BAY / 2 + 2.5  # the middle of the cross aisles
SPEED, STEP = 3.0, 0.02  # m/s, and m between samples of the route
SCANNER = Spinning(16, 500, (-15.0, 15.0))


def warehouse(seed: int, stocked: bool = False) -> Scene:
    """`stocked` leaves some bays empty, at random, which is all that tells the aisles apart."""

    def layout(start: float, rng: np.random.Generator) -> Iterator[Shape]:
        if start != 0:
            return
        length, width, middle = 2 * END + 5, (AISLES + 2) * PITCH, (AISLES - 1) * PITCH / 2
        yield Box((0, middle, 7.5), (length, width, 1))
        for side in (-1, 1):
            yield Box((side * (length + 1) / 2, middle, 3.5), (1, width + 2, 8))
            yield Box((0, middle + side * (width + 1) / 2, 3.5), (length + 2, 1, 8))
        for y in (np.arange(AISLES + 1) - 0.5) * PITCH:
            yield Box((0, y, 2.5), (BAYS * BAY, 0.2, 5))
            for x in (np.arange(BAYS) - (BAYS - 1) / 2) * BAY:
                if not stocked or rng.random() < 0.6:
                    yield Box((x, y, 2.2), (1.8, 1.8, 4.4))

    route = _route()
    along = np.arange(len(route)) * STEP
    headings = np.unwrap(np.arctan2(*np.gradient(route, axis=0).T[::-1]))

    def motion(times: Array) -> Array:
        travel = SPEED * (times - 1 + np.exp(-times))  # from a standstill
        x, y, yaw = (np.interp(travel, along, column) for column in (*route.T, headings))
        return poses_from((x, y, 1.0), 0.01 * np.sin(travel), 0.01 * np.sin(0.7 * travel), yaw)

    scans = int(along[-1] / SPEED / SWEEP)
    return Scene(World(layout, seed, Ground()), motion, lambda _: 0.0, seed, scans, SCANNER)


def _route() -> Array:
    """Along five aisles in turn, and then along the first two the other way."""
    corners = []
    for turn, aisle in enumerate([0, 1, 2, 3, 4, 0, 1]):
        side = 1 if turn % 2 else -1
        corners += [(side * END, aisle * PITCH), (-side * END, aisle * PITCH)]
    points = np.array(corners)
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])
    samples = np.arange(0, along[-1], STEP)
    route = np.column_stack([np.interp(samples, along, column) for column in points.T])
    return gaussian_filter1d(route, 1.0 / STEP, axis=0, mode="nearest")
