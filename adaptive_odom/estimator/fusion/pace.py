"""Keeps the velocity from running away along a blind axis: equation (13).

There a tilt of gravity cannot be told from a steady acceleration. But no platform speeds up for
ever, and none is much faster than its room allows.
"""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimator.fusion.imu import block
from adaptive_odom.estimator.fusion.observability import projector
from adaptive_odom.estimator.fusion.state import IMU, MOTION, State, among, of_imu, updated
from adaptive_odom.estimator.registration.motion import UNKNOWN_VELOCITY
from adaptive_odom.geometry import Array

SPREAD, LIFETIME = 1.0, 2.0  # m/s about the usual velocity, and the seconds that a departure lasts
ROOM = 0.5  # of the scan's RMS range, per second
_VELOCITY, _FREE = slice(6, 9), among(MOTION, IMU)


class Pace:
    """It acts until the scans have shown every axis for long enough to calibrate the IMU."""

    def __init__(self) -> None:
        self._usual, self._seen, self._guessed = np.zeros(3), 0.0, 0.0  # the last two in seconds

    def learn(self, velocity: Array, elapsed: float) -> None:
        """From a scan that showed every axis."""
        self._seen += elapsed
        self._usual += elapsed / self._seen * (velocity - self._usual)

    @property
    def is_needed(self) -> bool:
        return self._seen < 2 * LIFETIME

    def assumed(self, axes: Array) -> Array:
        """12x12, of pose and twist: a velocity that no scan has shown may be any, for all that."""
        if self._seen or not self._guessed:
            return np.zeros((12, 12))
        blind, spans = projector(axes) * [1, 1, 1, 0, 0, 0], np.array([self._guessed, 1.0])
        return np.kron(np.outer(spans, spans), UNKNOWN_VELOCITY[0] ** 2 * blind.T @ blind)

    def applied(
        self, state: State, axes: Array, reach: float, elapsed: float, is_inertial: bool
    ) -> State:
        """The usual velocity is a faint measurement. Only with an IMU's does it add certainty."""
        blind, share = projector(axes)[:3, :3], min(elapsed / LIFETIME, 1.0)
        residual = blind @ (self._usual - state.motion.twist[:3])
        usual = float(self._usual @ self._usual)
        most, self._guessed = SPREAD**2 + (ROOM * reach) ** 2 + usual, self._guessed + elapsed
        covariance = _confined(state.covariance, blind, most)
        if state.imu and is_inertial and residual @ residual > most:  # gravity must be wrong
            effects = np.zeros((len(covariance), 2))
            effects[_VELOCITY, 0] = effects[of_imu(block.VELOCITY), 0] = residual
            effects[of_imu(block.GRAVITY), 1] = state.imu.pose[:3, :3] @ residual / LIFETIME
            covariance = covariance + share * effects @ effects.T
        cross, noise = covariance[:, _VELOCITY] @ blind, 2 * (SPREAD**2 + usual) / share
        weight = np.linalg.inv(blind @ cross[_VELOCITY] + noise * np.eye(3))
        error, narrowed = updated(covariance, cross, weight, weight @ residual, _FREE)
        return state.corrected(error, narrowed if is_inertial else covariance)


def _confined(covariance: Array, blind: Array, most: float) -> Array:
    """With the velocity's variance bounded, or a fit would leap metres along a blind axis."""
    variances, axes = np.linalg.eigh(blind @ covariance[_VELOCITY, _VELOCITY] @ blind)
    weights = np.maximum(variances - most, 0.0) / np.maximum(variances, most) ** 2
    cross = covariance[:, _VELOCITY] @ blind @ axes
    confined: Array = covariance - cross * weights @ cross.T
    return confined
