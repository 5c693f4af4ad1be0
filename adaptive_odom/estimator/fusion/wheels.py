"""The wheels' twist as a measurement of the LiDAR's.

One matrix takes the one to the other. It starts as the mount's adjoint and is refitted to the
steps that the scans measure, so it takes up the scale, the wheel base and an error of the mount.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from adaptive_odom.estimator.fusion.health import WheelState
from adaptive_odom.estimator.fusion.likelihood import NO_AXES, Likelihood
from adaptive_odom.estimator.fusion.samples import Samples, integrals, longest_silence
from adaptive_odom.estimator.registration.motion import Motion, per_axis
from adaptive_odom.geometry import Array, adjoint, invert, se3_log

LONGEST_SILENCE = 0.15  # seconds from the nearest sample
WINDOW = 0.2  # seconds, at most, over which a mean twist is compared
STEPS, REFIT_STEPS = 300, 16  # kept to fit the matrix, and between fits once it has settled
LEAST_MOTION = 0.05  # m/s or rad/s; a standstill shows nothing of the matrix
MATRIX_DEVIATION = 0.1  # of each entry, before any step
FIRST_NOISE, LEAST_NOISE = per_axis(0.1, 0.3), per_axis(0.01, 0.005)  # m/s and rad/s
FIRST_STEPS = 3  # that the first noise counts for
CAUTION = 2.0  # on the noise's deviation, as the errors of one step outlast it
OUTLIER = 3.0  # standard deviations at which a step has half its weight in the fit
SLIP = 16.0  # a squared innovation, in variances, beyond which the wheels are ignored
FAULTY_SCANS = 10  # of slip in a row
LEAST_SCALE_DEVIATION = 0.002  # tyres warm up, and loads change


class WheelAid:
    def __init__(self, T_lidar_base: Array) -> None:
        self.samples = Samples()
        self.remount(T_lidar_base)

    def remount(self, T_lidar_base: Array) -> None:
        self._given = self._matrix = adjoint(T_lidar_base)
        self._steps: deque[Array] = deque(maxlen=STEPS)  # the wheels' twist, and the LiDAR's
        self._noise, self._doubt = FIRST_NOISE, MATRIX_DEVIATION**2 * np.eye(6)
        self._unfitted = self._slips = 0
        self._scale_variance = MATRIX_DEVIATION**2  # along the last twist
        self._coasted = 0.0  # metres along a blind axis
        self._obstacle = "no scan has been compared with them yet"
        self._silent = False

    def state(self) -> WheelState:
        faulty = self._silent or self._slips >= FAULTY_SCANS
        scale = math.hypot(*self._matrix[:3, 0].tolist())
        return WheelState(not self._obstacle, faulty, self._obstacle, scale)

    def learn(self, before: Motion, after: Motion) -> None:
        """From a step that the scans have measured along every axis."""
        self._coasted = 0.0
        reported = self._mean_twist(before.stamp, after.stamp)
        if reported is None or np.abs(reported).max() < LEAST_MOTION:
            return
        measured = se3_log(invert(before.pose) @ after.pose) / (after.stamp - before.stamp)
        self._steps.append(np.concatenate([reported, measured]))
        self._unfitted += 1
        if self._unfitted >= min(len(self._steps) / 4, REFIT_STEPS):
            self._refit()

    def likelihood(self, begin: float, motion: Motion) -> Likelihood | None:
        """About this motion, or None if the wheels are silent since `begin`, or slip."""
        self.samples.tidy(begin)
        span = min(motion.stamp - begin, WINDOW)
        reported = self._mean_twist(motion.stamp - span, motion.stamp)
        self._silent = reported is None
        if reported is None:
            self._obstacle = "samples are missing, or their stamps are on another clock"
            return None
        mean_twist = np.eye(6, 18, 6) - span / 2 * np.eye(6, 18, 12)
        innovation = self._matrix @ reported - mean_twist[:, 6:] @ motion.rates
        unlearned = float(reported @ self._doubt @ reported)
        self._scale_variance = unlearned / (float(reported @ reported) + LEAST_MOTION**2)
        variances = (CAUTION * self._noise) ** 2 + unlearned
        spread = mean_twist @ motion.covariance @ mean_twist.T + np.diag(variances)
        if innovation @ np.linalg.solve(spread, innovation) > SLIP:
            self._slips += 1
            self._obstacle = "they slip, or disagree with the scans for another reason"
            return None
        self._slips, self._obstacle = 0, ""
        weighted = mean_twist.T / variances
        return Likelihood(motion, weighted @ mean_twist, weighted @ innovation, NO_AXES)

    def scale_error(self, step: Array) -> Array:
        """3x3: what the scale's error adds to the covariance of the position over a blind step."""
        way = math.hypot(*step.tolist())
        self._coasted += way
        variance = self._scale_variance + LEAST_SCALE_DEVIATION**2
        added: Array = variance * (2 * self._coasted / max(way, 1e-9) - 1) * np.outer(step, step)
        return added

    def _mean_twist(self, begin: float, end: float) -> Array | None:
        stamps, readings = self.samples.around(begin, end)
        if longest_silence(stamps, begin, end) > LONGEST_SILENCE:
            return None
        first, last = integrals(stamps, readings, np.array([begin, end]))
        mean: Array = (last - first) / (end - begin)
        return mean

    def _refit(self) -> None:
        """Ridge regression towards the given mount, with Cauchy weights against slip."""
        self._unfitted, steps = 0, np.array(self._steps)
        reported, measured = steps[:, :6], steps[:, 6:]
        first = np.tile(FIRST_NOISE / 1.48, (FIRST_STEPS, 1))
        for _ in range(2):
            residuals = measured - reported @ self._matrix.T
            typical = 1.48 * np.median(np.vstack([np.abs(residuals), first]), axis=0)
            self._noise = np.maximum(typical, LEAST_NOISE)
            linear = float(np.square(self._noise[:3]).max())
            weights = 1 / (1 + np.square(residuals[:, :3]).sum(axis=1) / (OUTLIER**2 * linear))
            # A misfit may be the matrix's own, and must not leave it to the given mount for good.
            weighted = reported.T * (weights / (CAUTION**2 * min(linear, FIRST_NOISE[0] ** 2)))
            self._doubt = np.linalg.inv(weighted @ reported + np.eye(6) / MATRIX_DEVIATION**2)
            change = self._doubt @ weighted @ (measured - reported @ self._given.T)
            self._matrix = self._given + change.T
