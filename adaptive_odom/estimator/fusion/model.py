"""Predicts the motion from the scans alone."""

from __future__ import annotations

import functools
import math
from collections import deque
from dataclasses import replace
from statistics import median

import numpy as np

from adaptive_odom.estimator.registration.motion import (
    FIRST_AGILITY,
    LONGEST_COAST,
    Motion,
    per_axis,
    spread_over_axes,
)
from adaptive_odom.geometry import Array, adjoint, se3_exp

ACCELERATION_LIFETIME = 0.3  # seconds; a longer one would overshoot across gaps
LONGEST_STRIDE = 0.25  # seconds of prediction at a time
MOST_DEVIATIONS = 2.0  # of the usual acceleration; more is a jolt
MOST_JITTER = 0.03  # seconds
_IDENTITY = np.eye(6)
_QUADRATURE = np.polynomial.legendre.leggauss(12)
LEAST_AGILITY = per_axis(1.0, 0.2)
MOST_AGILITY = per_axis(8.0, 30.0)
_LEAST_COVARIANCE = np.diag(LEAST_AGILITY**2)


class MotionModel:
    """Singer's model: acceleration is noise that fades. Its strength follows the platform."""

    def __init__(self) -> None:
        self._agility = np.diag(FIRST_AGILITY**2)  # the covariance of the acceleration
        self._smooth_twist: Array | None = None
        self._intervals: deque[float] = deque(maxlen=15)
        self._drift = np.zeros(3)  # the last step's velocity in the map's frame

    def predict(self, motion: Motion, stamp: float) -> Motion:
        elapsed = min(stamp - motion.stamp, LONGEST_COAST)
        motion = self._after_any_jolt(motion)
        # In strides, so that across a gap an error of the heading becomes one of the position.
        strides = math.ceil(elapsed / LONGEST_STRIDE)
        for _ in range(strides):
            motion = self._advance(motion, elapsed / strides, stamp)
        if jitter := self._stamp_jitter():
            motion.covariance[:6, :6] += jitter**2 * motion.twist * motion.twist[:, None]
        return motion

    def straight_on(self, motion: Motion, stamp: float) -> Array:
        """The pose if the sensor stopped turning. A carried one often does, and goes its way."""
        pose = motion.pose.copy()
        pose[:3, 3] += self._drift * min(stamp - motion.stamp, LONGEST_COAST)
        return pose

    def learn(self, before: Motion, after: Motion) -> None:
        """Follow the accelerations that occur: quickly up, slowly down."""
        elapsed = after.stamp - before.stamp
        self._intervals.append(elapsed)
        self._drift = (after.pose[:3, 3] - before.pose[:3, 3]) / elapsed
        # Against a smoothed twist. Noise in the poses would otherwise pass for agility, which
        # loosens the prior and lets in more noise.
        smooth = after.twist if self._smooth_twist is None else self._smooth_twist
        acceleration = (after.twist - smooth) / max(elapsed, ACCELERATION_LIFETIME)
        self._smooth_twist = smooth + acceleration * elapsed
        # Whole, not by axis: a vehicle speeds up along its way, however the sensor is mounted.
        seen = acceleration * acceleration[:, None] + _LEAST_COVARIANCE
        share = np.where(seen.diagonal() > self._agility.diagonal(), 0.3, 0.15)
        agility = _scaled(self._agility, 1 - share) + _scaled(seen, share)
        self._agility = _scaled(agility, np.minimum(MOST_AGILITY**2 / agility.diagonal(), 1.0))

    def _after_any_jolt(self, motion: Motion) -> Motion:
        """A jolt's acceleration, and the doubt about it, are over by the next scan."""
        most = MOST_DEVIATIONS**2 * self._agility.diagonal()
        acceleration, variances = motion.rates[6:], motion.covariance.diagonal()[12:]
        if (acceleration**2 <= most).all() and (variances <= most).all():
            return motion
        rates = np.concatenate([motion.twist, acceleration.clip(-np.sqrt(most), np.sqrt(most))])
        factors = np.concatenate([np.ones(12), np.minimum(most / variances, 1.0)])
        return replace(motion, rates=rates, covariance=_scaled(motion.covariance, factors))

    def _stamp_jitter(self) -> float:
        """Some drivers stamp a scan when it reaches them. Its spread shows in the intervals."""
        if len(self._intervals) < 2:
            return 0.0
        usual = median(self._intervals)
        return min(2.5 * median(abs(interval - usual) for interval in self._intervals), MOST_JITTER)

    def _advance(self, motion: Motion, elapsed: float, stamp: float) -> Motion:
        carry = _transition(elapsed)
        state = carry[:, 1:] @ motion.rates.reshape(2, 6)
        pose = motion.pose @ se3_exp(state[0])
        pose[:3, :3] = _orthonormal(pose[:3, :3])
        transition = spread_over_axes(carry, _IDENTITY)
        transition[:6, :6] = adjoint(se3_exp(-state[0]))
        noise = spread_over_axes(_unit_noise(float(f"{elapsed:.2g}")), self._agility)
        covariance = transition @ motion.covariance @ transition.T + noise
        return Motion(stamp, pose, state[1:].ravel(), covariance)


def _scaled(covariance: Array, factors: Array) -> Array:
    """With each variance multiplied by its factor, and the correlations kept."""
    scaled: Array = covariance * np.sqrt(factors * factors[:, None])
    return scaled


def _orthonormal(rotation: Array) -> Array:
    """One Newton step, which keeps rounding errors from growing over days."""
    tidy: Array = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
    return tidy


def _response(elapsed: Array | float) -> Array:
    """Position, velocity and acceleration at this time after a unit acceleration."""
    life = ACCELERATION_LIFETIME
    gained = -life * np.expm1(-elapsed / life)
    return np.array([life * (elapsed - gained), gained, 1 - gained / life])


def _transition(elapsed: float) -> Array:
    matrix = np.array([[1.0, elapsed, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 0.0]])
    matrix[:, 2] = _response(elapsed)
    return matrix


@functools.lru_cache(maxsize=64)
def _unit_noise(elapsed: float) -> Array:
    """The covariance gained over this time at an agility of 1."""
    nodes, weights = _QUADRATURE
    response = _response((nodes + 1) / 2 * elapsed)
    noise: Array = (response * weights) @ response.T * elapsed / ACCELERATION_LIFETIME
    return noise
