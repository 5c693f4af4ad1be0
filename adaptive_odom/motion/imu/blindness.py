"""Keeps an IMU from running away along axes that the scans do not show."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.motion.likelihood import Likelihood, blind_projectors

SPEED_WALK = 1.2  # m/s per sqrt(s): how a platform's speed wanders
RESTING_WALKS = 0.03, 1e-3  # of its speed and of its heading in rad, while it rests
RESTING_CHANGE = np.repeat([0.015, 0.25], 3)  # of a scan's mean readings, in rad/s and m/s^2
RESTING_SCANS = 5


class InitialRest:
    """Whether the readings have been constant ever since the filter began."""

    def __init__(self) -> None:
        self._mean, self._scans, self._is_over = np.zeros(6), 0, False

    def __bool__(self) -> bool:
        return self._scans >= RESTING_SCANS and not self._is_over

    def add(self, readings: Array, scales: Array) -> None:
        if self._is_over:
            return
        change = readings.mean(axis=0) * scales - self._mean
        self._is_over = self._scans > 0 and bool((np.abs(change) > RESTING_CHANGE).any())
        self._scans += 1
        self._mean += change / self._scans


def bounded(measured: Likelihood, elapsed: float, resting: bool) -> Likelihood:
    """Adds that no platform speeds up for ever, and that one at rest does not turn.

    Along an axis that scans have never shown, nothing else tells an acceleration from a tilt of
    gravity, or a slow turn from the gyro's bias.
    """
    if len(measured.blind_axes) == 0:
        return measured
    (shifts, turns), bound = blind_projectors(measured.blind_axes), np.zeros((18, 18))
    bound[12:15, 12:15] = shifts * elapsed / (RESTING_WALKS[0] if resting else SPEED_WALK) ** 2
    if resting:
        bound[9:12, 9:12] = turns * elapsed / RESTING_WALKS[1] ** 2
    gradient = measured.gradient - bound[:, 6:] @ measured.origin.rates
    return replace(measured, information=measured.information + bound, gradient=gradient)
