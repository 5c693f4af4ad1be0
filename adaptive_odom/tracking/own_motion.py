"""Finds a mount that is turned far off, which spoils the poses that a finer check rests on.

For the first seconds on the move, two LiDARs are each tracked alone. On one rigid body, their
velocities are the same once the mounts have put them into one frame.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, adjoint, invert
from adaptive_odom.odometry import Odometry
from adaptive_odom.tracking.merging import Part

SLOWEST = np.array([0.15, 0.1])  # m/s and rad/s; the direction of less is mostly noise
READINGS = 8  # of a velocity, before their median counts
MOST_ROUNDS = 200  # on the move


class OwnMotion:
    """Compares one LiDAR's motion with the reference's."""

    def __init__(self, config: Config) -> None:
        light = replace(config, device="cpu", threads=1, effort=0.25, level_frame=False)
        self._odometries = Odometry(light), Odometry(light)
        self._angles: tuple[list[float], list[float]] = ([], [])  # linear and angular
        self._rounds = 0

    @property
    def angle(self) -> float:
        """Radians between the two's velocities: the least by which a mount is turned."""
        known = [np.median(angles) for angles in self._angles if len(angles) >= READINGS]
        return float(max(known, default=0.0))

    @property
    def is_done(self) -> bool:
        return self._rounds >= MOST_ROUNDS or min(map(len, self._angles)) >= READINGS

    def add(self, reference: Part, part: Part) -> None:
        self._rounds += 1
        estimates = [
            odometry.register(scan.points, scan.stamp, scan.point_times)
            for odometry, (scan, *_) in zip(self._odometries, (reference, part), strict=True)
        ]
        if any(estimate.status != Status.OK for estimate in estimates):
            return
        expected = adjoint(invert(part.T_rig_lidar) @ reference.T_rig_lidar) @ estimates[0].twist
        pairs = np.array([expected, estimates[1].twist]).reshape(2, 2, 3).swapaxes(0, 1)
        for angles, (one, other), slowest in zip(self._angles, pairs, SLOWEST, strict=True):
            if min(np.linalg.norm(one), np.linalg.norm(other)) > slowest:
                angles.append(math.atan2(np.linalg.norm(np.cross(one, other)), one @ other))


def is_moving(twist: Array) -> bool:
    return bool((np.linalg.norm(twist.reshape(2, 3), axis=1) > SLOWEST / 2).any())
