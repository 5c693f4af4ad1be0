"""Keeps an IMU's velocity from running away along a blind axis.

There a tilt of gravity cannot be told from a steady acceleration. But no platform speeds up for
ever, so its usual velocity is a faint measurement. It has heavy tails, and yields to a sure IMU.
"""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimator.fusion.observability import projector
from adaptive_odom.estimator.fusion.state import State, updated
from adaptive_odom.geometry import Array

SPREAD, LIFETIME = 1.0, 2.0  # m/s about the usual velocity, and the seconds that a departure lasts
VELOCITY = slice(6, 9)


class Pace:
    def __init__(self) -> None:
        self._usual, self._seen = np.zeros(3), 0.0

    def learn(self, velocity: Array, elapsed: float) -> None:
        """From a scan that showed every axis."""
        self._seen += elapsed
        self._usual += min(elapsed / min(self._seen, LIFETIME), 1.0) * (velocity - self._usual)

    def applied(self, state: State, blind_axes: Array, elapsed: float, free: Array) -> State:
        blind = projector(blind_axes)[:3, :3]
        residual = blind @ (self._usual - state.motion.twist[:3])
        noise = (SPREAD**2 + residual @ residual) * 2 * LIFETIME / min(elapsed, LIFETIME)
        cross = state.covariance[:, VELOCITY] @ blind
        weight = np.linalg.inv(blind @ cross[VELOCITY] + noise * np.eye(3))
        return state.corrected(*updated(state.covariance, cross, weight, weight @ residual, free))
