"""Predicts the motion from the scans alone: equation (2)."""

from __future__ import annotations

import functools
import math
from collections import deque
from statistics import median

import numpy as np

from adaptive_odom.compute.host import HostStruct
from adaptive_odom.compute.layout import REALS
from adaptive_odom.estimator.registration.motion import (
    FIRST_ACCELERATION,
    LONGEST_COAST,
    Motion,
    per_axis,
)
from adaptive_odom.geometry import Array

ACCELERATION_LIFETIME = REALS["ACCELERATION_LIFETIME"]
LONGEST_STRIDE = 0.25  # seconds of prediction at a time
STEADY_SECONDS = 1.0
MOST_JITTER = 0.03  # seconds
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
        strides = math.ceil(elapsed / LONGEST_STRIDE)
        model = HostStruct(
            "Coasting",
            pose=motion.pose,
            rates=motion.rates,
            covariance=motion.covariance,
            process_noise=self._process_noise,
            carry=_transition(elapsed / strides),
            unit_noise=_unit_noise(float(f"{elapsed / strides:.2g}")),
            stride=elapsed / strides,
            strides=strides,
            jitter=self._stamp_jitter(),
        ).run("coast")
        predicted = Motion(stamp, model["pose"], model["rates"], model["covariance"])
        return predicted, model["transition"]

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
