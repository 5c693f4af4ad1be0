"""Worlds made of points, and an odometry with known errors. Far cheaper than casting rays."""

import functools
import math

import numpy as np

from adaptive_odom import Status
from adaptive_odom.geometry import invert, se3_exp, transform_points
from adaptive_odom.mapping import PosedScan

RANGE, HEIGHT, POINTS = 22.0, 1.5, 2500
STOREY = 3.1


def pose(x=0.0, y=0.0, z=0.0, roll=0.0, yaw=0.0):
    turned = se3_exp(np.array([0, 0, 0, 0, 0, yaw])) @ se3_exp(np.array([0, 0, 0, roll, 0, 0]))
    turned[:3, 3] = x, y, z
    return turned


def _walls(rng, place, size):
    length, width, height = size
    along = rng.uniform(0, 2 * (length + width), int(40 * (length + width) * height))
    corners = np.cumsum([0, length, width, length, width])
    x = np.interp(along, corners, np.array([-1, 1, 1, -1, -1]) * length / 2)
    y = np.interp(along, corners, np.array([-1, -1, 1, 1, -1]) * width / 2)
    return transform_points(place, np.column_stack([x, y, rng.uniform(0, height, len(x))]))


def _with_floor(rng, parts, low, high):
    floor = rng.uniform((*low, 0), (*high, 0), (int(8 * np.prod(np.subtract(high, low))), 3))
    return np.vstack([floor, *parts])


@functools.cache
def yard(seed=0):
    """Sheds of all sizes and headings, between -25 and 65 m."""
    rng = np.random.default_rng(seed)
    sheds = [
        _walls(rng, pose(*rng.uniform(-25, 65, 2), yaw=rng.uniform(0, 3)), rng.uniform(2, 5, 3))
        for _ in range(110)
    ]
    return _with_floor(rng, sheds, (-25, -25), (65, 65))


@functools.cache
def aisles():
    """The same three crates every 8 m, in both directions."""
    rng = np.random.default_rng(0)
    bay = np.vstack(
        [
            _walls(rng, pose(2, 2), (3, 1.5, 3)),
            _walls(rng, pose(5, 3, yaw=0.5), (1, 1, 2)),
            _walls(rng, pose(3, 6), (1, 2, 4)),
        ]
    )
    steps = range(-32, 72, 8)
    bays = [bay + np.array([x, y, 0]) for x in steps for y in steps]
    return _with_floor(rng, bays, (-32, -32), (72, 72))


@functools.cache
def storey(level, furniture=None):
    """A hall of 36 by 22 m with a ceiling. All have the same walls, and their own furniture."""
    rng = np.random.default_rng(0)
    parts = [_walls(rng, pose(10, 5), (36, 22, 2.8))]
    for _ in range(5):
        place = pose(*rng.uniform((-5, -3), (25, 13)), yaw=rng.uniform(0, 3))
        parts.append(_walls(rng, place, (*rng.uniform(1, 4, 2), 2.8)))
    rng = np.random.default_rng(10 + (level if furniture is None else furniture))
    for _ in range(8):
        parts.append(_walls(rng, pose(*rng.uniform((-6, -4), (26, 14))), rng.uniform(1.2, 2, 3)))
    ceiling = _with_floor(rng, [], (-8, -6), (28, 16)) + np.array([0, 0, 2.8])
    return _with_floor(rng, [*parts, ceiling], (-8, -6), (28, 16)) + np.array(
        [0, 0, STOREY * level]
    )


def floor_plan(world):
    """What a 2D laser sees."""
    return world[np.abs(world[:, 2] - HEIGHT) < 0.5] * (1, 1, 0) + (0, 0, HEIGHT)


def follow(localiser, scans, truth):
    """Each scan's state, and its error in metres or NaN."""
    fixes = [localiser.add(scan) for scan in scans]
    errors = [
        np.nan if fix.T_map_odom is None else distances(fix.T_map_odom @ scan.pose, true_pose)
        for fix, scan, true_pose in zip(fixes, scans, truth, strict=True)
    ]
    states = np.array([fix.state for fix in fixes])
    assert (np.isnan(errors) == (states == "searching")).all()
    return states, np.array(errors)


def path(*corners, step=1.0):
    """Poses along straight lines, facing ahead."""
    poses = []
    for start, end in zip(np.array(corners[:-1], float), np.array(corners[1:], float), strict=True):
        yaw = math.atan2(*(end - start)[::-1])
        points = np.linspace(start, end, round(math.dist(start, end) / step), endpoint=False)
        poses += [pose(x, y, HEIGHT, yaw=yaw) for x, y in points]
    return np.array(poses)


def drive(world, truth, start=None, drift=0.0, view=math.pi):
    """The odometry begins at `start`, and turns `drift` radians too far with each scan."""
    rng, scans = np.random.default_rng(1), []
    estimate = truth[0] if start is None else start
    world = world[rng.permutation(len(world))].astype(np.float32)
    for number, true_pose in enumerate(truth):
        if number:
            estimate = estimate @ invert(truth[number - 1]) @ true_pose @ pose(yaw=drift)
        points = transform_points(invert(true_pose), world[number % 5 :: 5])
        near = np.hypot(points[:, 0], points[:, 1]) < RANGE
        points = points[near & (np.abs(np.arctan2(points[:, 1], points[:, 0])) <= view)]
        points = rng.permutation(points)[:POINTS]
        points = transform_points(estimate, points + rng.normal(0, 0.01, points.shape))
        status = Status.OK if number else Status.STARTED
        scans.append(PosedScan(number * 200_000_000, estimate, status, points))
    return scans


def distances(poses, truth):
    return np.linalg.norm((np.asarray(poses) - truth)[..., :3, 3], axis=-1)
