"""The sensor's motion, as the state of a Kalman filter whose measurement is the registration."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.geometry import Array, adjoint, se3_exp

ACCELERATION_LIFETIME = 0.3  # seconds; a longer one would overshoot across gaps


def _per_axis(linear: float, angular: float) -> Array:
    return np.repeat([linear, angular], 3)


# Standard deviations before the first scan: anything from rest to a motorway or a swinging arm.
UNKNOWN_VELOCITY = _per_axis(15.0, 1.0)
# The standard deviation of the acceleration, in m/s^2 and rad/s^2, which is learned per axis.
FIRST_AGILITY = _per_axis(3.0, 3.0)
LEAST_AGILITY = _per_axis(1.0, 0.1)
MOST_AGILITY = _per_axis(30.0, 30.0)


@dataclass(frozen=True)
class Motion:
    """The pose at one instant, with the body twist and its derivative."""

    stamp: float
    pose: Array
    rates: Array  # (12,)
    covariance: Array  # 18x18, of a correction as `corrected` takes it

    @classmethod
    def unknown(cls, stamp: float, pose: Array) -> Motion:
        deviations = np.concatenate([np.zeros(6), UNKNOWN_VELOCITY, FIRST_AGILITY])
        return cls(stamp, pose, np.zeros(12), np.diag(deviations**2))

    @property
    def twist(self) -> Array:
        return self.rates[:6]

    def corrected(self, correction: Array, covariance: Array) -> Motion:
        pose = self.pose @ se3_exp(correction[:6])
        return Motion(self.stamp, pose, self.rates + correction[6:], covariance)

    def at_pose(self, pose: Array) -> Motion:
        return replace(self, pose=pose)


class MotionModel:
    """Singer's model: acceleration is noise that fades. Its strength follows the platform."""

    def __init__(self) -> None:
        self._agility = FIRST_AGILITY

    def predict(self, motion: Motion, stamp: float) -> Motion:
        elapsed = stamp - motion.stamp
        carry = _transition(elapsed)
        state = carry[:, 1:] @ motion.rates.reshape(2, 6)
        pose = motion.pose @ se3_exp(state[0])
        pose[:3, :3] = _orthonormal(pose[:3, :3])
        transition = _spread_over_axes(carry, np.ones(6))
        transition[:6, :6] = adjoint(se3_exp(-state[0]))
        noise = _spread_over_axes(_unit_noise(float(f"{elapsed:.2g}")), self._agility**2)
        covariance = transition @ motion.covariance @ transition.T + noise
        return Motion(stamp, pose, state[1:].ravel(), covariance)

    def learn(self, predicted: Motion, correction: Array, corrected: Motion) -> None:
        """Make the model as wide as its errors turn out to be: quickly up, slowly down."""
        surprise = (correction[:6] ** 2 + corrected.covariance.diagonal()[:6]) / (
            predicted.covariance.diagonal()[:6]
        )
        factor = np.sqrt(0.85 + 0.15 * np.minimum(surprise, 100.0))
        self._agility = np.minimum(np.maximum(self._agility * factor, LEAST_AGILITY), MOST_AGILITY)


def _orthonormal(rotation: Array) -> Array:
    """One Newton step, which keeps rounding errors from growing over days."""
    tidy: Array = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
    return tidy


def _spread_over_axes(blocks: Array, scales: Array) -> Array:
    """The Kronecker product with a diagonal matrix; `np.kron` takes ten times as long."""
    product: Array = (blocks[:, None, :, None] * np.diag(scales)[:, None, :]).reshape(18, 18)
    return product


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
    nodes, weights = np.polynomial.legendre.leggauss(12)
    response = _response((nodes + 1) / 2 * elapsed)
    noise: Array = (response * weights) @ response.T * elapsed / ACCELERATION_LIFETIME
    return noise
