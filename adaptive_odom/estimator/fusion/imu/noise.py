"""The noise of the IMU and of the scans, learned by recursive maximum likelihood.

The filter's joint vector is its state's error followed by the 18 of the Motion that it predicts.
Each source of noise adds to that vector's covariance a known matrix times an unknown variance.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.fusion.imu import block as at
from adaptive_odom.estimator.fusion.imu.block import SIZE
from adaptive_odom.estimator.fusion.imu.strapdown import fit_weights, grid_times
from adaptive_odom.estimator.registration.ripple import NODES
from adaptive_odom.geometry import Array, hat

JOINT = SIZE + 18
# The first, least and greatest standard deviation of each source.
_SOURCES = {
    "gyro": (2e-3, 1e-4, 2e-2),  # rad/s/sqrt(Hz)
    "accel": (3e-2, 2e-3, 1.0),  # m/s^2/sqrt(Hz)
    "gyro_walk": (2e-4, 2e-5, 5e-3),  # of the bias, rad/s/sqrt(s)
    "accel_walk": (3e-3, 1e-3, 5e-2),  # m/s^2/sqrt(s)
    "map_tilt": (1e-4, 1e-5, 2e-3),  # rad/sqrt(m): the map drifts, and gravity turns in it
    "map_shift": (1e-3, 1e-4, 3e-2),  # m/sqrt(m)
    "map_turn": (1e-3, 1e-4, 3e-2),  # rad/sqrt(rad): a LiDAR errs most in turns
    "scan_shift": (2e-3, 1e-4, 5e-2),  # m: what a fit errs by beyond its own covariance
    "scan_turn": (2e-4, 1e-5, 5e-3),  # rad
    "sweep_shift": (2e-3, 1e-4, 5e-2),  # m: the same, for the motion within the sweep
    "sweep_turn": (2e-4, 1e-5, 5e-3),  # rad
    "stamp": (3e-4, 1e-5, 3e-2),  # s: some drivers stamp a scan when it reaches them
}
_INDEX = {name: index for index, name in enumerate(_SOURCES)}
_MAP = slice(_INDEX["map_tilt"], _INDEX["map_turn"] + 1)
_FIRST, _LEAST, _MOST = 2 * np.log(np.array(list(_SOURCES.values())).T)
_ALL, _EACH = np.ones((1, len(_SOURCES))), np.eye(len(_SOURCES))
CLOCK_WALK, MOUNT_WALK, SCALE_WALK = 1e-4, 1e-4, 3e-5  # per sqrt(s): s, rad and relative
MEMORY = 0.97  # of the Fisher information, per scan
LEAST_INFORMATION = 2.0  # keeps a source still while nothing shows it
LONGEST_STEP = 0.7  # of a variance's logarithm, per scan


class Sparse(NamedTuple):
    """Flat matrices, without the entries that are zero in all."""

    places: Array
    values: Array


class Sources(NamedTuple):
    variances: Array
    units: Sparse  # what a unit of each adds to the joint covariance, but for these two:
    by_stamp: Array  # to the pose's
    by_tilt: Array  # to gravity's

    def mixed(self, shares: Array) -> Array:
        """The joint covariance for each row of shares of the sources."""
        variances, pose = shares * self.variances, slice(SIZE, SIZE + 6)
        added = np.zeros((len(shares), JOINT, JOINT))
        added.reshape(len(shares), -1)[:, self.units.places] = variances @ self.units.values
        added[:, pose, pose] += variances[:, _INDEX["stamp"], None, None] * self.by_stamp
        added[:, at.GRAVITY, at.GRAVITY] += variances[:, _MAP.start, None, None] * self.by_tilt
        return added

    @property
    def total(self) -> Array:
        total: Array = self.mixed(_ALL)[0]
        return total


class Noise:
    """Follows how the state and its covariance depend on each variance, to climb the likelihood."""

    def __init__(self) -> None:
        self._log_variances = _FIRST.copy()
        self._information = np.zeros(len(_SOURCES))
        self.forget_state()

    def forget_state(self) -> None:
        self._by_state = np.zeros((len(_SOURCES), SIZE))
        self._by_covariance = np.zeros((len(_SOURCES), SIZE, SIZE))

    def deviation(self, source: str) -> float:
        return math.exp(self._log_variances[_INDEX[source]] / 2)

    def sources(
        self, elapsed: float, span: float, timed: bool, twist: Array, gravity: Array
    ) -> Sources:
        """Over one step."""
        variances, speeds = np.exp(self._log_variances), twist.tolist()
        way = math.hypot(*speeds[:3]) * elapsed
        variances[_MAP] *= way, way, math.hypot(*speeds[3:]) * elapsed
        units, turning = _unit_noises(_rounded(elapsed), _rounded(span), timed), hat(gravity)
        return Sources(variances, units, twist * twist[:, None], turning @ turning.T)

    def learn(
        self, jacobian: Array, sources: Sources, cross: Array, weight: Array, innovation: Array
    ) -> None:
        """`cross` is the covariance of the state's error with the Motion's, before the update.

        `weight` is the inverse of the innovation's covariance, and `innovation` is times that.
        """
        by_mean = self._by_state @ jacobian.T
        by_covariance = _carried(jacobian, self._by_covariance)
        by_covariance += sources.mixed(_EACH)
        moved, widened = by_mean[:, SIZE:], by_covariance[:, SIZE:, SIZE:]
        weighted = weight @ widened
        pulled = by_covariance[:, :, SIZE:] @ innovation
        gradient = (moved + pulled[:, SIZE:] / 2) @ innovation - weighted.trace(0, 1, 2) / 2
        information = np.einsum("kij,kji->k", weighted, weighted) / 2
        information += ((moved @ weight) * moved).sum(axis=1)
        self._information = MEMORY * self._information + information
        step = gradient / (self._information + LEAST_INFORMATION)
        step = np.minimum(np.maximum(step, -LONGEST_STEP), LONGEST_STEP)
        self._log_variances = np.minimum(np.maximum(self._log_variances + step, _LEAST), _MOST)
        kept = np.eye(SIZE, JOINT)
        kept[:, SIZE:] = -cross @ weight
        self._by_state = (by_mean + pulled) @ kept.T
        self._by_covariance = _carried(kept, by_covariance)


def _carried(jacobian: Array, covariances: Array) -> Array:
    """J C J^T for each C. One large product is quicker than many small ones."""
    rows, columns = jacobian.shape
    half = covariances.reshape(-1, columns) @ jacobian.T
    carried: Array = jacobian @ half.reshape(-1, columns, rows)
    return carried


def steady_walk(elapsed: float) -> Array:
    """The covariance by which the slowest parts of the state may wander."""
    variances: Array = _WALKS * elapsed
    return variances


def input_noise(times: Array, span: float, timed: bool, densities: Array) -> Array:
    """(2, JOINT, JOINT): of white noise in the gyro and in the accelerometer.

    `densities` has the two's squared densities for each step between `times`.
    """
    middles = (times[1:] + times[:-1]) / 2
    felt = np.tri(len(times), len(middles), -1)
    moved = felt * (times[:, None] - middles)
    fit = fit_weights(span, timed)
    effects = np.zeros((2, JOINT // 3, len(middles)))
    effects[0, 1], effects[0, SIZE // 3 + 1 :: 2] = felt[-1], fit @ felt[-NODES:]
    effects[1, 0], effects[1, 2] = moved[-1], felt[-1]
    effects[1, SIZE // 3 :: 2] = fit @ moved[-NODES:]
    weighted = effects * (densities.T * np.abs(np.diff(times)))[:, None]
    per_axis = weighted @ effects.transpose(0, 2, 1)
    return (per_axis[:, :, None, :, None] * np.eye(3)[:, None]).reshape(2, JOINT, JOINT)


_WALKS = np.diag(
    np.repeat([0, MOUNT_WALK, 0, CLOCK_WALK, SCALE_WALK, 0], [18, 3, 3, 1, 2, 18]) ** 2
)


def _rounded(seconds: float) -> float:
    return float(f"{seconds:.2g}")


@functools.lru_cache(maxsize=16)
def _unit_noises(elapsed: float, span: float, timed: bool) -> Sparse:
    def along(*weights: tuple[int, float]) -> Array:
        """Of three independent unit errors, each of which enters these parts by these weights."""
        effect = np.zeros((JOINT, 3))
        for first, weight in weights:
            effect[first : first + 3] = weight * np.eye(3)
        return effect @ effect.T

    def within_sweep(first: int) -> Array:
        """The first and second Legendre polynomials over the sweep."""
        pose, twist, change = first, first + 6, first + 12
        slope = along((pose, 1.0), (twist, 2 / span))
        both: Array = slope + along((pose, 1.0), (twist, 6 / span), (change, 12 / span**2))
        return both

    times, root = grid_times(elapsed, span), math.sqrt(elapsed)
    gyro, accel = input_noise(times, span, timed, np.ones((len(times) - 1, 2)))
    noises = {
        "gyro": gyro,
        "accel": accel,
        "gyro_walk": along((at.GYRO_BIAS.start, root)),
        "accel_walk": along((at.ACCEL_BIAS.start, root)),
        "map_tilt": np.zeros((JOINT, JOINT)),
        "map_shift": along((at.POSITION.start, 1.0), (SIZE, 1.0)),
        "map_turn": along((at.ROTATION.start, 1.0), (SIZE + 3, 1.0)),
        "scan_shift": along((SIZE, 1.0)),
        "scan_turn": along((SIZE + 3, 1.0)),
        "sweep_shift": within_sweep(SIZE),
        "sweep_turn": within_sweep(SIZE + 3),
        "stamp": np.zeros((JOINT, JOINT)),
    }
    flat = np.array([noises[name].ravel() for name in _SOURCES])
    places = np.flatnonzero(flat.any(axis=0))
    return Sparse(places, flat[:, places])
