"""Keeps an IMU from running away along axes that the scans do not show."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.estimator.fusion.likelihood import Likelihood, blind_projectors
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array

SPEED_WALK = 1.2  # m/s per sqrt(s): how a platform's speed wanders
RESTING_WALKS = 0.05, 3e-3  # of its speed and of its heading in rad, while it rests
RESTING_CHANGE = np.repeat([0.015, 0.25], 3)  # of a scan's mean readings, in rad/s and m/s^2
RESTING_SCANS = 5
SOLVER_DOUBT = 0.2  # m and m/s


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


def narrowed(prior: Motion, blind_axes: Array) -> tuple[Motion, Array]:
    """For the solver, which would wander far along a blind axis; and the covariance taken away."""
    blind = np.zeros((6, 18))
    blind[:3, :3] = blind[3:, 6:9] = blind_projectors(blind_axes)[0]
    shared = blind @ prior.covariance
    removed = shared.T @ np.linalg.solve(shared @ blind.T + SOLVER_DOUBT**2 * np.eye(6), shared)
    return replace(prior, covariance=prior.covariance - removed), removed


def widened(posterior: Motion, removed: Array, blind_axes: Array) -> Motion:
    """Gives back what `narrowed` took, along the axes that are still blind."""
    still = np.zeros((18, 18))
    still[:3, :3] = still[6:9, 6:9] = blind_projectors(blind_axes)[0]
    return replace(posterior, covariance=posterior.covariance + still @ removed @ still)
