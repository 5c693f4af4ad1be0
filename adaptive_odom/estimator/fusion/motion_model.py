"""Predicts the motion from the scans alone: equation (2)."""

from __future__ import annotations

import functools
import math
from collections import deque
from statistics import median

import numpy as np

from adaptive_odom.estimator.registration.motion import (
    FIRST_ACCELERATION,
    LONGEST_COAST,
    Motion,
    per_axis,
    spread_over_axes,
)
from adaptive_odom.geometry import Array, adjoint, se3_exp

ACCELERATION_LIFETIME = 0.3  # seconds; a longer one would overshoot across gaps
LONGEST_STRIDE = 0.25  # seconds of prediction at a time
MOST_DEVIATIONS = 2.0  # of the usual acceleration; more is a jolt
STEADY_SECONDS = 1.0
MOST_JITTER = 0.03  # seconds
_IDENTITY = np.eye(18)
_QUADRATURE = np.polynomial.legendre.leggauss(12)
LEAST_ACCELERATION = per_axis(1.0, 0.2)
MOST_ACCELERATION = per_axis(8.0, 30.0)
_LEAST_COVARIANCE = np.diag(LEAST_ACCELERATION**2)


class MotionModel:
    """Singer's model: acceleration is noise that fades. Its strength follows the platform."""

    def __init__(self) -> None:
        self._process_noise = np.diag(FIRST_ACCELERATION**2)  # the covariance of the acceleration
        self._smooth_twist: Array | None = None
        self._steady: Array | None = None  # the twist, smoothed over STEADY_SECONDS
        self._intervals: deque[float] = deque(maxlen=15)
        self._drift = np.zeros(3)  # the last step's velocity in the map's frame

    def predict(self, motion: Motion, stamp: float) -> tuple[Motion, Array]:
        """With the 18x18 derivative of its error by that of `motion`."""
        elapsed = min(stamp - motion.stamp, LONGEST_COAST)
        # A jolt's acceleration, and its uncertainty, are over by the next scan.
        most = MOST_DEVIATIONS * np.sqrt(self._process_noise.diagonal())
        pose, rates, whole = motion.pose, motion.rates.reshape(2, 6).copy(), _IDENTITY.copy()
        rates[1] = np.minimum(np.maximum(rates[1], -most), most)
        whole[12:] *= np.minimum(most / np.sqrt(motion.covariance.diagonal()[12:]), 1.0)[:, None]
        # In strides, so that across a gap an error of the heading becomes one of the position.
        strides, added = math.ceil(elapsed / LONGEST_STRIDE), np.zeros((18, 18))
        carry = _transition(elapsed / strides)
        noise = spread_over_axes(
            _unit_noise(float(f"{elapsed / strides:.2g}")), self._process_noise
        )
        transition = spread_over_axes(carry, _IDENTITY[:6, :6])
        for stride in range(strides):
            if stride:
                rates[0, 3:] *= self._persistence(rates[0, 3:], elapsed / strides)
            state = carry[:, 1:] @ rates
            pose, rates = pose @ se3_exp(state[0]), state[1:]
            transition[:6, :6] = adjoint(se3_exp(-state[0]))
            added = transition @ added @ transition.T + noise if stride else noise
            whole = transition @ whole
        # One Newton step keeps rounding errors from growing over days.
        pose[:3, :3] = 1.5 * pose[:3, :3] - 0.5 * pose[:3, :3] @ pose[:3, :3].T @ pose[:3, :3]
        covariance = whole @ motion.covariance @ whole.T + added
        if jitter := self._stamp_jitter():
            covariance[:6, :6] += jitter**2 * rates[0] * rates[0][:, None]
        return Motion(stamp, pose, rates.ravel(), covariance), whole

    def straight_on(self, motion: Motion, stamp: float) -> Array:
        """The pose if the sensor stopped turning. A carried one often does, and goes its way."""
        pose = motion.pose.copy()
        pose[:3, 3] += self._drift * min(stamp - motion.stamp, LONGEST_COAST)
        return pose

    def settled(self, motion: Motion, blind: Array) -> Array:
        """The correction for a motion that goes blind along the axes that `blind` projects onto.

        The last few scans saw little, so the twist's recent change stays only if significant.
        """
        change = blind @ (motion.twist - (motion.twist if self._steady is None else self._steady))
        noise = 3**2 * float((blind @ motion.covariance[6:12, 6:12]).trace())
        undone = change * noise / (noise + change @ change)
        return -np.concatenate([np.zeros(6), undone, blind @ motion.rates[6:]])

    def learn(self, before: Motion, after: Motion) -> None:
        """Follow the accelerations that occur: quickly up, slowly down."""
        elapsed = after.stamp - before.stamp
        self._intervals.append(elapsed)
        self._drift = (after.pose[:3, 3] - before.pose[:3, 3]) / elapsed
        # Against a smoothed twist. Noise in the poses would otherwise pass for acceleration, which
        # loosens the prior and lets in more noise.
        smooth = after.twist if self._smooth_twist is None else self._smooth_twist
        acceleration = (after.twist - smooth) / max(elapsed, ACCELERATION_LIFETIME)
        steady = after.twist if self._steady is None else self._steady
        self._steady = steady + min(elapsed / STEADY_SECONDS, 1.0) * (after.twist - steady)
        self._smooth_twist = smooth + acceleration * elapsed
        # Whole, not by axis: a vehicle speeds up along its way, however the sensor is mounted.
        seen = acceleration * acceleration[:, None] + _LEAST_COVARIANCE
        share = np.where(seen.diagonal() > self._process_noise.diagonal(), 0.3, 0.15)
        noise = _scaled(self._process_noise, 1 - share) + _scaled(seen, share)
        self._process_noise = _scaled(
            noise, np.minimum(MOST_ACCELERATION**2 / noise.diagonal(), 1.0)
        )

    def _persistence(self, turn_rates: Array, elapsed: float) -> Array:
        """A rate of turn lasts as long as the usual accelerations take to build it up. So a car
        keeps to its bend across a gap, but neither its pitching nor a hand's swing goes on.
        """
        diffusion = 2 * ACCELERATION_LIFETIME * self._process_noise.diagonal()[3:]
        shares: Array = np.exp(-elapsed * diffusion / (turn_rates**2 + 1e-12))
        return shares

    def _stamp_jitter(self) -> float:
        """Some drivers stamp a scan when it reaches them. Its spread shows in the intervals."""
        if len(self._intervals) < 2:
            return 0.0
        usual = median(self._intervals)
        return min(2.5 * median(abs(interval - usual) for interval in self._intervals), MOST_JITTER)


def _scaled(covariance: Array, factors: Array) -> Array:
    """With each variance multiplied by its factor, and the correlations kept."""
    scaled: Array = covariance * np.sqrt(factors * factors[:, None])
    return scaled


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
    """The covariance gained over this time by an acceleration of unit variance."""
    nodes, weights = _QUADRATURE
    response = _response((nodes + 1) / 2 * elapsed)
    noise: Array = (response * weights) @ response.T * elapsed / ACCELERATION_LIFETIME
    return noise
