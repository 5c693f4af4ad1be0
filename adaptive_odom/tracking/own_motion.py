"""Finds a mount roughly, from any start, by tracking its LiDAR alone.

On one rigid body two LiDARs have the same twist, once the mount has put them into one frame.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.geometry import Array, hat
from adaptive_odom.odometry import Odometry
from adaptive_odom.scan import Scan
from adaptive_odom.tracking.merging import Part

SLOWEST = np.array([0.15, 0.1])  # m/s and rad/s; the direction of less is mostly noise
CLEAR, OUT_OF_PLANE = 4.0, 0.2  # a speed in its standard deviations; a sine
SAME_SPEED = 0.8  # the lesser over the greater; traffic that misleads one LiDAR changes its speed
READINGS, KEPT = 4, 40  # of a velocity: before their median counts, and at most
# Of a unit reading, for each axis of the LiDAR. Most mounts are wrong in yaw, so z counts most.
PRIOR_WEIGHTS = np.array([0.001, 0.001, 0.05])
SHIFT_PRIOR = 0.02  # (rad/s)^2; only turns show where a LiDAR is


def light_odometry(config: Config) -> Odometry:
    light = replace(config, device="cpu", threads=1, effort=0.25, level_frame=False)
    return Odometry(light)


def register(odometry: Odometry, scan: Scan) -> Estimate:
    return odometry.register(scan.points, scan.stamp, scan.point_times, np.zeros(3))


def is_moving(twist: Array) -> bool:
    return bool((np.linalg.norm(twist.reshape(2, 3), axis=1) > SLOWEST / 2).any())


def _is_planar(velocities: Array) -> Array:
    """For a linear and an angular one in a 2D laser's frame: whether the laser can follow it."""
    linear, angular = velocities
    beyond = np.array([abs(linear[2]), np.linalg.norm(angular[:2])])
    return np.asarray(beyond < OUT_OF_PLANE * np.linalg.norm(velocities, axis=1))


def _angle(ones: Array, others: Array) -> float:
    """Between rows of unit vectors. Noise turns each another way, and a mount turns all alike."""
    sines, cosines = np.cross(ones, others), np.einsum("ij,ij->i", ones, others)
    error = np.sqrt(sines.var(axis=0, ddof=1).sum() / len(sines))
    sine = max(float(np.linalg.norm(sines.mean(axis=0)) - 2 * error), 0.0)
    return min(math.atan2(sine, cosines.mean()), math.acos(np.clip(np.median(cosines), -1, 1)))


class OwnMotion:
    """Compares one LiDAR's twists with the reference LiDAR's."""

    def __init__(self, config: Config) -> None:
        self._odometry = light_odometry(config)
        # Pairs of twists, the reference's first: those that show a speed, and those in a turn.
        self._readings: list[deque[Array]] = [deque(maxlen=KEPT), deque(maxlen=KEPT)]
        self._new: deque[Array] = deque(maxlen=2 * KEPT)
        self._last: Estimate | None = None  # the reference's

    def add(self, reference: Estimate, is_flat: bool, part: Part, T_reference_lidar: Array) -> None:
        """`is_flat` says that the reference is a 2D laser."""
        own, last, self._last = register(self._odometry, part.scan), self._last, reference
        if not (last and last.status == reference.status == own.status == Status.OK):
            return
        share = (own.stamp - reference.stamp) / max(reference.stamp - last.stamp, 1e-3)
        twist = reference.twist + np.clip(share, -1, 1) * (reference.twist - last.twist)
        # At the LiDAR's place, whatever its rotation is.
        moved = twist[:3] + np.cross(twist[3:], T_reference_lidar[:3, 3])
        theirs, ours = np.array([moved, twist[3:]]), own.twist.reshape(2, 3)
        speeds, rotation = np.linalg.norm([theirs, ours], axis=2), T_reference_lidar[:3, :3]
        variances = np.diag(reference.twist_covariance + own.twist_covariance).reshape(2, 3)
        slowest = np.maximum(SLOWEST, CLEAR * np.sqrt(np.median(variances, axis=1)))
        counts = speeds.min(axis=0) > np.maximum(slowest, SAME_SPEED * speeds.max(axis=0))
        if part.is_flat:
            counts &= _is_planar(theirs @ rotation)
        if is_flat:
            counts &= _is_planar(ours @ rotation.T)
        for half in np.flatnonzero(counts):
            self._readings[half].append(np.array([twist, own.twist]))
        if counts.any():
            self._new.append(np.array([twist, own.twist]))

    def take_new_twists(self) -> Array:
        """(N, 2, 6): the pairs since the last call."""
        twists, self._new = np.array(self._new), deque(maxlen=2 * KEPT)
        return twists

    def angle(self, T_reference_lidar: Array) -> float:
        """Radians between the two's velocities: the least by which that mount is turned, or NaN."""
        pairs, rotation = self._directions(T_reference_lidar[:3, 3]), T_reference_lidar[:3, :3]
        return max((_angle(theirs, own @ rotation.T) for theirs, own in pairs), default=math.nan)

    def guess(self, T_reference_lidar: Array) -> Array:
        """The mount that the twists show. What they leave open stays as it is given."""
        mount = T_reference_lidar.copy()
        for _ in range(3):  # Kabsch's rotation and the least-squares place, in turn
            pairs = self._directions(mount[:3, 3])
            products = sum(expected.T @ own / len(own) for expected, own in pairs)
            left, _, right = np.linalg.svd(products + T_reference_lidar[:3, :3] * PRIOR_WEIGHTS)
            mount[:3, :3] = left * (1, 1, np.linalg.det(left @ right)) @ right
            if len(self._readings[1]) >= READINGS:
                mount[:3, 3] = T_reference_lidar[:3, 3]
                mount[:3, 3] += self._shift(mount)
        return mount

    def _directions(self, place: Array) -> list[Array]:
        """Unit velocities of the LiDAR, (2, N, 3): by the reference, and in its own frame."""
        found = []
        for half, readings in enumerate(self._readings):
            if len(readings) >= READINGS:
                twists = np.stack(readings, axis=1)
                twists[0, :, :3] += np.cross(twists[0, :, 3:], place)
                vectors = twists[:, :, 3 * half : 3 * half + 3]
                found.append(vectors / (np.linalg.norm(vectors, axis=2, keepdims=True) + 1e-9))
        return found

    def _shift(self, mount: Array) -> Array:
        reference, own = np.stack(self._readings[1], axis=1)
        jacobian = np.concatenate([hat(rate) for rate in reference[:, 3:]])
        misfit = (own[:, :3] @ mount[:3, :3].T - reference[:, :3]).ravel() - jacobian @ mount[:3, 3]
        return np.linalg.solve(jacobian.T @ jacobian + SHIFT_PRIOR * np.eye(3), jacobian.T @ misfit)
