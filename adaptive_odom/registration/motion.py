"""The sensor's motion, as the state of a Kalman filter whose measurement is the registration."""

from __future__ import annotations

import functools
import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from adaptive_odom.geometry import Array, adjoint, invert, se3_exp, se3_log

ACCELERATION_LIFETIME = 0.3  # seconds; a longer one would overshoot across gaps
LONGEST_COAST = 5.0  # seconds; past that, the last velocity says nothing
LONGEST_STRIDE = 0.25  # seconds of prediction at a time
MOST_JITTER = 0.03  # seconds
MOST_SPEED, MOST_TURN_RATE = 120.0, 30.0  # m/s and rad/s
_IDENTITY = np.eye(6)
_QUADRATURE = np.polynomial.legendre.leggauss(12)


def _per_axis(linear: float, angular: float) -> Array:
    return np.repeat([linear, angular], 3)


# Standard deviations before the first scan: anything from rest to a motorway or a swinging arm.
UNKNOWN_VELOCITY = _per_axis(15.0, 1.0)
UNSTEADY_VELOCITY = _per_axis(0.2, 0.2)  # how far it may be from its mean over the next step
# The standard deviation of the acceleration, in m/s^2 and rad/s^2, which is learned.
FIRST_AGILITY = _per_axis(3.0, 1.0)
LEAST_AGILITY = _per_axis(1.0, 0.2)
MOST_AGILITY = _per_axis(8.0, 30.0)
_LEAST_COVARIANCE = np.diag(LEAST_AGILITY**2)
# The standard deviation of a jump in the velocity, as when a robot starts to turn or hits a kerb.
JOLT, JOLT_SECONDS = _per_axis(2.0, 2.0), 0.05


@dataclass(frozen=True)
class Motion:
    """The pose at one instant, with the body twist and its derivative."""

    stamp: float
    pose: Array
    rates: Array  # (12,)
    covariance: Array  # 18x18, of a correction as `corrected` takes it

    @classmethod
    def anchored(
        cls,
        stamp: float,
        pose: Array,
        twist: Array | None = None,
        twist_deviations: Array = UNKNOWN_VELOCITY,
    ) -> Motion:
        """The motion at the scan that begins a map, whose pose is exact by definition."""
        rates = np.concatenate([np.zeros(6) if twist is None else twist, np.zeros(6)])
        deviations = np.concatenate([np.full(6, 1e-5), twist_deviations, FIRST_AGILITY])
        return cls(stamp, pose, rates, np.diag(deviations**2))

    @property
    def twist(self) -> Array:
        return self.rates[:6]

    @property
    def speed(self) -> float:
        return math.hypot(*self.rates[:3].tolist())

    @property
    def is_plausible(self) -> bool:
        """Past this, a sweep is smeared so far that it can be made to fit anything."""
        return self.speed < MOST_SPEED and math.hypot(*self.rates[3:6].tolist()) < MOST_TURN_RATE

    @property
    def is_usual(self) -> bool:
        """Whether a search from this velocity would still reach a standstill."""
        return bool((np.abs(self.twist) < 3 * UNKNOWN_VELOCITY).all())

    def step_deviation(self, earlier: Motion) -> float:
        """How far off the way from there to here may be, by the doubt in the velocity."""
        return math.sqrt(self.covariance[6:9, 6:9].trace()) * (self.stamp - earlier.stamp)

    def distance_from(self, other: Motion) -> float:
        return math.dist(self.pose[:3, 3].tolist(), other.pose[:3, 3].tolist())

    def heading_for(self, later: Motion) -> Motion:
        """This pose, with the steady twist that leads to the later one."""
        elapsed = later.stamp - self.stamp
        twist = se3_log(invert(self.pose) @ later.pose) / elapsed
        deviations = np.sqrt(later.covariance.diagonal()[:6]) / elapsed + UNSTEADY_VELOCITY
        return Motion.anchored(self.stamp, self.pose, twist, deviations)

    def jolted(self, earlier: Motion) -> Motion:
        """This prediction, allowing for a jump in the velocity at any time since then."""
        elapsed = min(self.stamp - earlier.stamp, LONGEST_COAST)
        blocks = np.diag([elapsed**2 / 3, 1.0, JOLT_SECONDS**-2])
        blocks[0, 1] = blocks[1, 0] = elapsed / 2
        covariance = self.covariance + _spread_over_axes(blocks, np.diag(JOLT**2))
        return Motion(self.stamp, self.pose, self.rates, covariance)

    def corrected(self, correction: Array, covariance: Array) -> Motion:
        pose = self.pose @ se3_exp(correction[:6])
        return Motion(self.stamp, pose, self.rates + correction[6:], covariance)


class MotionModel:
    """Singer's model: acceleration is noise that fades. Its strength follows the platform."""

    def __init__(self) -> None:
        self._agility = np.diag(FIRST_AGILITY**2)  # the covariance of the acceleration
        self._smooth_twist: Array | None = None
        self._intervals: deque[float] = deque(maxlen=15)
        self._drift = np.zeros(3)  # the last step's velocity in the map's frame

    def predict(self, motion: Motion, stamp: float) -> Motion:
        elapsed = min(stamp - motion.stamp, LONGEST_COAST)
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
        transition = _spread_over_axes(carry, _IDENTITY)
        transition[:6, :6] = adjoint(se3_exp(-state[0]))
        noise = _spread_over_axes(_unit_noise(float(f"{elapsed:.2g}")), self._agility)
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


def _spread_over_axes(blocks: Array, axes: Array) -> Array:
    """The Kronecker product; `np.kron` takes ten times as long."""
    product: Array = (blocks[:, None, :, None] * axes[:, None, :]).reshape(18, 18)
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
    nodes, weights = _QUADRATURE
    response = _response((nodes + 1) / 2 * elapsed)
    noise: Array = (response * weights) @ response.T * elapsed / ACCELERATION_LIFETIME
    return noise
