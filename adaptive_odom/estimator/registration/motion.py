"""The sensor's motion, which is what a scan is aligned from and to."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.geometry import Array, invert, se3_exp, se3_log

EXACT = 1e-5  # m and rad: the deviation of a pose that defines the map
LONGEST_COAST = 5.0  # seconds; past that, the last velocity says nothing
MOST_SPEED, MOST_TURN_RATE = 120.0, 30.0  # m/s and rad/s


def per_axis(linear: float, angular: float) -> Array:
    return np.repeat([linear, angular], 3)


# Standard deviations before the first scan: anything from rest to a motorway or a swinging arm.
UNKNOWN_VELOCITY = per_axis(15.0, 1.0)
UNSTEADY_VELOCITY = per_axis(0.2, 0.2)  # how far it may be from its mean over the next step
FIRST_STEP_DEVIATIONS = 2.0  # times its own deviation, as both of its scans are skewed
LOST_DEVIATIONS = 3.0  # times its own, for the velocity that was predicted while scans were lost
# The standard deviation of the acceleration, in m/s^2 and rad/s^2, which is learned.
FIRST_ACCELERATION = per_axis(3.0, 1.0)
# The standard deviation of a jump in the velocity, as when a robot starts to turn or hits a kerb.
JOLT, JOLT_SECONDS = per_axis(2.0, 2.0), 0.05


@dataclass(frozen=True)
class Motion:
    """The pose at one instant, with the body twist and its derivative."""

    stamp: float
    pose: Array
    rates: Array  # (12,)
    covariance: Array  # 18x18, of a correction as `corrected` takes it
    ripple: Ripple | None = None  # the rest of the motion within the sweep, if an IMU shows it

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
        deviations = np.concatenate([np.full(6, EXACT), twist_deviations, FIRST_ACCELERATION])
        return cls(stamp, pose, rates, np.diag(deviations**2))

    @property
    def position(self) -> list[float]:
        position: list[float] = self.pose[:3, 3].tolist()
        return position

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
        """How far off the way from there to here may be, by the uncertainty of the velocity."""
        variance = sum(self.covariance.diagonal()[6:9].tolist())
        return math.sqrt(variance) * (self.stamp - earlier.stamp)

    def distance_from(self, other: Motion) -> float:
        return math.dist(self.position, other.position)

    def heading_for(self, later: Motion) -> Motion:
        """This pose, with the steady twist that leads to the later one."""
        elapsed = later.stamp - self.stamp
        twist = se3_log(invert(self.pose) @ later.pose) / elapsed
        deviations = FIRST_STEP_DEVIATIONS * np.sqrt(later.covariance.diagonal()[:6]) / elapsed
        return Motion.anchored(self.stamp, self.pose, twist, deviations + UNSTEADY_VELOCITY)

    def coasting(self) -> Motion:
        """To begin a new map after a lost track. Traffic must not talk it into a standstill."""
        deviations, known = UNKNOWN_VELOCITY.copy(), self.covariance.diagonal()[6:9]
        if self.speed > LOST_DEVIATIONS * math.sqrt(known.sum()):  # it cannot have stopped
            deviations[:3] = LOST_DEVIATIONS * np.sqrt(known)
        return Motion.anchored(self.stamp, self.pose, self.twist, deviations)

    def jolted(self, earlier: Motion, in_sweep: bool = True) -> Motion:
        """This prediction, allowing for a jump in the velocity at any time since then.

        One `in_sweep` frees the acceleration, with which a wrong pose can be bent to fit.
        """
        elapsed = min(self.stamp - earlier.stamp, LONGEST_COAST)
        blocks = np.diag([elapsed**2 / 3, 1.0, in_sweep / JOLT_SECONDS**2])
        blocks[0, 1] = blocks[1, 0] = elapsed / 2
        return self.with_covariance(self.covariance + np.kron(blocks, np.diag(JOLT**2)))

    def with_covariance(self, covariance: Array) -> Motion:
        return Motion(self.stamp, self.pose, self.rates, covariance, self.ripple)

    def correction_to(self, other: Motion) -> Array:
        return np.concatenate([se3_log(invert(self.pose) @ other.pose), other.rates - self.rates])

    def corrected(self, correction: Array, covariance: Array) -> Motion:
        pose = self.pose @ se3_exp(correction[:6])
        return Motion(self.stamp, pose, self.rates + correction[6:], covariance, self.ripple)
