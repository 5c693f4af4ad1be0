"""Finds the clock's offset, the mount's rotation and the gyro's unit from any starting point.

The filter refines these only near their true values. Here the turns between recent scans are
compared with the gyro's at every offset, each with the rotation that fits best (Wahba's problem).
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.fusion.imu.block import Calibration
from adaptive_odom.estimator.fusion.samples import HISTORY, Samples, distances, integrals
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array, nearest_rotation, so3_log_many

OFFSETS = np.linspace(-0.25, 0.25, 51)  # seconds
GYRO_UNITS = (1.0, math.pi / 180)
FEWEST_STEPS, MOST_STEPS = 8, 80
LARGEST_TURN = 1.2  # rad in a step; beyond it, rates no longer add up to the turn
LONGEST_SILENCE = 0.1  # seconds
LEAST_EXPLAINED = 0.6  # of the turns' variance, for a calibration to be believed
LEAST_GAIN = 25.0  # of log likelihood over the calibration in use; chance gives about 5
LEAST_VARIANCES = (1e-3**2, 0.05**2)  # of a rate and an acceleration: finer fits are the filter's
CORRELATED = 10.0  # the residuals tell this much less than independent ones would
LEAST_MOUNT_DEVIATION, MOST_MOUNT_DEVIATION = 0.03, 0.5  # rad
NEAR_OFFSET, NEAR_TURN = 0.008, 0.08  # s and rad: the filter needs no help with less
CLOCK_DEVIATION = 0.02  # seconds


class _Steps(NamedTuple):
    begins: Array
    ends: Array
    before: Array  # (N, 4, 4)
    after: Array

    @property
    def rates(self) -> Array:
        turns = so3_log_many(self.before[:, :3, :3].transpose(0, 2, 1) @ self.after[:, :3, :3])
        rates: Array = turns / (self.ends - self.begins)[:, None]
        return rates

    def chosen(self, which: Array) -> _Steps:
        return _Steps(*(part[which] for part in self))


class CoarseSearch:
    def __init__(self) -> None:
        self._steps: deque[tuple[float, float, Array, Array]] = deque(maxlen=MOST_STEPS)

    def add(self, before: Motion, after: Motion) -> None:
        """A step whose turn the scans have measured."""
        if np.vdot(before.pose[:3, :3], after.pose[:3, :3]) > 1 + 2 * math.cos(LARGEST_TURN):
            self._steps.append((before.stamp, after.stamp, before.pose, after.pose))
        while self._steps and self._steps[0][0] < after.stamp - HISTORY + 1.0:
            self._steps.popleft()

    def forget_older(self) -> None:
        """Keep just enough, as what came before may stem from a fault that has passed."""
        while len(self._steps) > 2 * FEWEST_STEPS:
            self._steps.popleft()

    def better_than(
        self, current: Calibration, given: Calibration, accel_scale: float, samples: Samples
    ) -> Calibration | None:
        """A calibration that explains the recent steps far better than `current`, if any does."""
        if len(self._steps) < FEWEST_STEPS:
            return None
        steps = _Steps(*map(np.array, zip(*self._steps, strict=True)))
        stamps, readings = samples.around(steps.begins[0] - 1.0, steps.ends[-1] + 1.0)
        steps = steps.chosen(_covered(steps, stamps, current.clock_offset))
        if len(steps.ends) < FEWEST_STEPS:
            return None
        offset, unit, explained = _best_offset(steps, stamps, readings)
        if explained < LEAST_EXPLAINED:
            return None
        mount = current.T_lidar_imu[:3, :3]
        in_use = _Pairs(
            steps,
            stamps,
            readings * np.repeat([current.gyro_scale, accel_scale], 3),
            current.clock_offset,
        )
        scales = np.repeat([unit, accel_scale], 3)
        found = _Pairs(steps, stamps, readings * scales, offset)
        rotation, information = found.best_rotation(mount)
        same_clock = abs(offset - current.clock_offset) < NEAR_OFFSET
        same_mount = np.vdot(rotation, mount) > 1 + 2 * math.cos(NEAR_TURN)
        if same_clock and same_mount and unit == current.gyro_scale:
            return None
        gains = np.log(in_use.variances(mount) / found.variances(rotation))
        if 1.5 * len(steps.ends) * gains.sum() < LEAST_GAIN or gains.max() < math.log(2):
            return None
        T_lidar_imu = given.T_lidar_imu.copy()
        T_lidar_imu[:3, :3] = rotation
        covariance = np.linalg.inv(information / CORRELATED + np.eye(3) / MOST_MOUNT_DEVIATION**2)
        return replace(
            given,
            T_lidar_imu=T_lidar_imu,
            mount_covariance=covariance + LEAST_MOUNT_DEVIATION**2 * np.eye(3),
            clock_offset=offset,
            clock_deviation=CLOCK_DEVIATION,
            gyro_scale=unit,
            gyro_bias=found.gyro_bias(rotation),
        )


class _Pairs:
    """Rates and accelerations as the scans and as the IMU have them.

    If a robot turns about one axis only, the accelerations fix the mount's heading.
    """

    def __init__(self, steps: _Steps, stamps: Array, readings: Array, offset: float) -> None:
        spans, middles = (steps.ends - steps.begins)[:, None], (steps.ends + steps.begins) / 2
        times = np.array([steps.begins, steps.ends, middles]) + offset
        begun, ended, halfway = integrals(stamps, readings, times)
        self._rates, self._gyro = steps.rates, (ended - begun)[:, :3] / spans
        velocities = (steps.after - steps.before)[:, :3, 3] / spans
        joined, between = steps.ends[:-1] == steps.begins[1:], np.diff(middles)[:, None]
        self._accelerations = (np.diff(velocities, axis=0) / between)[joined]
        self._forces = (np.diff(halfway[:, 3:], axis=0) / between)[joined]
        self._attitudes = steps.after[:-1, :3, :3][joined]

    def gyro_bias(self, rotation: Array) -> Array:
        bias: Array = (self._gyro - self._rates @ rotation).mean(axis=0)
        return bias

    def variances(self, rotation: Array) -> Array:
        """Of the residuals of both kinds."""
        residuals = [seen - felt @ rotation.T for seen, felt in self._centred(rotation)]
        return np.array([np.square(r).sum() / max(r.size, 1) for r in residuals]) + LEAST_VARIANCES

    def best_rotation(self, start: Array) -> tuple[Array, Array]:
        """With its information. Where nothing fixes it, it stays at `start`."""
        rotation = start
        for _ in range(3):
            pairs, variances = self._centred(rotation), self.variances(rotation)
            profile = sum(a.T @ b / v for (a, b), v in zip(pairs, variances, strict=True))
            rotation = nearest_rotation(profile + CORRELATED * start)
        aligned = profile @ rotation.T
        values, axes = np.linalg.eigh(aligned.trace() * np.eye(3) - (aligned + aligned.T) / 2)
        return rotation, axes * np.maximum(values, 0.0) @ axes.T

    def _centred(self, rotation: Array) -> list[tuple[Array, Array]]:
        """Less their means, which takes the biases out."""
        felt = np.einsum("nij,nj->ni", self._attitudes, self._forces @ rotation.T)
        without_gravity = _centred(self._accelerations - felt) + felt
        seen = np.einsum("nji,nj->ni", self._attitudes, without_gravity)
        return [
            (_centred(self._rates), _centred(self._gyro)),
            (_centred(seen), _centred(self._forces)),
        ]


def _covered(steps: _Steps, stamps: Array, offset: float) -> Array:
    """The steps that have samples throughout, at about this offset."""
    if len(stamps) < 2:
        return np.zeros(len(steps.ends), bool)
    probes = np.linspace(steps.begins, steps.ends, 5) + offset
    covered: Array = distances(stamps, probes).max(axis=0) < LONGEST_SILENCE
    return covered


def _best_offset(steps: _Steps, stamps: Array, readings: Array) -> tuple[float, float, float]:
    """The offset, the gyro's unit, and the share of the turns' variance that they explain."""
    times = np.array([steps.begins, steps.ends])[:, None] + OFFSETS[:, None]
    begun, ended = integrals(stamps, readings[:, :3], times)
    gyro = (ended - begun) / (steps.ends - steps.begins)[:, None]
    gyro -= gyro.mean(axis=1, keepdims=True)
    rates = _centred(steps.rates)
    profiles = rates.T @ gyro
    singular = np.linalg.svd(profiles, compute_uv=False)
    singular[:, 2] *= np.sign(np.linalg.det(profiles))
    units = np.array(GYRO_UNITS)[:, None]
    gains = 2 * units * singular.sum(axis=1) - units**2 * np.square(gyro).sum(axis=(1, 2))
    unit, best = np.unravel_index(gains.argmax(), gains.shape)
    if not 0 < best < len(OFFSETS) - 1:
        return 0.0, 1.0, 0.0
    before, peak, after = gains[unit, best - 1 : best + 2].tolist()
    shift = (after - before) / (2 * (2 * peak - before - after) + 1e-30)
    offset = float(OFFSETS[best] + shift * (OFFSETS[1] - OFFSETS[0]))
    total = float(np.square(rates).sum()) + rates.size * LEAST_VARIANCES[0]
    return offset, GYRO_UNITS[unit], peak / total


def _centred(rows: Array) -> Array:
    centred: Array = rows - rows.sum(axis=0) / max(len(rows), 1)
    return centred
