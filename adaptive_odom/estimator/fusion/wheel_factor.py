"""The wheels' twist as a measurement of the LiDAR's: equation (5)."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from adaptive_odom.estimator.fusion.health import WheelState
from adaptive_odom.estimator.fusion.samples import Samples, integrals, longest_silence
from adaptive_odom.estimator.fusion.state import WHEELS, State, WheelBlock, among, resized, updated
from adaptive_odom.estimator.fusion.witness import CEILING, MOST_GAIN, ORDINARY, Witness
from adaptive_odom.estimator.registration.motion import per_axis
from adaptive_odom.geometry import Array, hat, nearest_rotation

LONGEST_SILENCE = 0.15  # seconds from the nearest sample
WINDOW = 0.2  # seconds, at most, over which a mean twist is compared
FIRST_DEVIATIONS = np.repeat([0.1, 0.3, 0.05], [3, 3, 2])  # of the block: rad, m and relative
SCALE_WALK = 2e-4  # per sqrt(s): tyres warm up, and loads change
# In m/s and rad/s. The residuals set the noise between its bounds, with this share for each.
FIRST_NOISE, LEAST_NOISE, MOST_NOISE = per_axis(0.03, 0.1), per_axis(0.01, 0.005), per_axis(0.3, 1)
NOISE_RATE = 0.03
CAUTION = 2.0  # on the noise's deviation, as the errors of one step outlast it
MOST_MISFIT = 0.3  # of the motion; a step that is further off shows a fault, and no calibration
# A calibration that the scans never confirmed is fitted anew to so many steps, within these scales.
REFIT_STEPS, SCALES, REFIT_MISFIT = 8, (0.25, 4.0), 0.02
_PARTS = slice(0, 3), slice(3, 6)


class WheelFactor:
    def __init__(self, T_lidar_base: Array) -> None:
        self.samples = Samples()
        self.remount(T_lidar_base)

    def remount(self, T_lidar_base: Array) -> None:
        self._first = WheelBlock(T_lidar_base, np.ones(2))
        self.speed, self._turn, self._variances = Witness(), Witness(), FIRST_NOISE**2
        self._steps: deque[Array] = deque(maxlen=REFIT_STEPS)  # reported and measured twists
        self._is_fresh, self._is_silent, self._is_used = True, False, False

    def report(self, state: State | None) -> WheelState:
        message = "" if self._is_used else "no scan has been compared with them yet"
        if self._is_silent:
            message = "samples are missing, or their stamps are on another clock"
        elif not (self._is_used or self._is_fresh):
            message = "they slip, or disagree with the scans for another reason"
        scale = float(((state and state.wheels) or self._first).scales[0])
        return WheelState(self._is_used, self._is_silent or self.speed.is_faulty, message, scale)

    def reading(self, begin: float, end: float) -> tuple[Array, float] | None:
        """The mean twist up to `end`, and the seconds that it is over. None if they are silent."""
        self.samples.tidy(begin)
        span = min(end - begin, WINDOW)
        stamps, readings = self.samples.around(end - span, end)
        self._is_silent = longest_silence(stamps, end - span, end) > LONGEST_SILENCE
        if self._is_silent:
            self._is_used = False
            return None
        first, last = integrals(stamps, readings, np.array([end - span, end]))
        return (last - first) / span, span

    def joined(self, state: State, elapsed: float) -> State:
        """The state with the wheels' block in it, aged by so many seconds."""
        covariance = resized(state.covariance, max(len(state.covariance), WHEELS.stop))
        if state.wheels and not self._is_fresh:
            covariance[WHEELS, WHEELS][6:, 6:] += SCALE_WALK**2 * elapsed * np.eye(2)
            return State(state.motion, covariance, state.wheels, state.imu)
        covariance[WHEELS], covariance[:, WHEELS] = 0.0, 0.0
        covariance[WHEELS, WHEELS] = np.diag(FIRST_DEVIATIONS**2)
        return State(state.motion, covariance, self._first, state.imu)

    def dissent(self, state: State, reading: tuple[Array, float]) -> Array:
        """The velocity that they report, less the state's. Zero if that is ordinary."""
        residual, _, _, spread = self._innovation(state, reading)
        distance = residual[:3] @ np.linalg.solve(spread[:3, :3], residual[:3])
        return residual[:3] * (distance > CAUTION**2 or self.speed.is_faulty)

    def applied(
        self, state: State, reading: tuple[Array, float], free: Array, is_seen: bool | None = None
    ) -> State:
        """Updates the errors that are `free`. Once the scan is in, `is_seen` says whether it showed
        every axis, and the wheels are judged.
        """
        residual, twist, jacobian, spread = self._innovation(state, reading)
        used, weights, agrees = np.zeros(6, bool), np.ones(6), True
        for part, witness in zip(_PARTS, (self.speed, self._turn), strict=True):
            distance = float(residual[part] @ np.linalg.solve(spread[part, part], residual[part]))
            weight = witness.weight(distance)
            if is_seen is not None:
                size, misfit = math.hypot(*twist[part]), math.hypot(*residual[part])
                # At a standstill dead wheels agree too, so only motion can speak for them.
                confirms = size**2 > ORDINARY**2 * spread[part, part].diagonal().min()
                confirms &= misfit < MOST_MISFIT * size
                evidence = MOST_GAIN * confirms if weight > 0.5 else -0.75 * CEILING
                witness.add(evidence, distance if is_seen else None)
                agrees &= weight > 0.5 and not witness.is_faulty and (confirms or part.start > 0)
            least = 0.01 if witness.is_trusted else 0.5
            used[part], weights[part] = weight > least and not witness.is_faulty, weight
            spread[part, part] /= weight
        if is_seen is not None:
            self._is_fresh, self._is_used = False, bool(used[0] and weights[0] > 0.5)
        if is_seen:
            self._learn(state, reading[0], residual, twist, weights * used)
        if not used.any():
            return state
        free = free | among(WHEELS) if is_seen and agrees else free & ~among(WHEELS)
        weight_matrix = np.linalg.inv(spread[used][:, used])
        cross, weighted = state.covariance @ jacobian[used].T, weight_matrix @ residual[used]
        return state.corrected(*updated(state.covariance, cross, weight_matrix, weighted, free))

    def _innovation(self, state: State, reading: tuple[Array, float]) -> tuple[Array, ...]:
        """The residual, the state's mean twist, the Jacobian, and the residual's covariance."""
        assert state.wheels
        (reported, span), mount, rates = reading, state.wheels.T_lidar_base, state.motion.rates
        linear, angular = state.wheels.scales[:, None] * reported.reshape(2, 3) @ mount[:3, :3].T
        lever, turning = hat(mount[:3, 3]), hat(angular)
        swing, twist = lever @ angular, rates[:6] - span / 2 * rates[6:]
        jacobian = np.zeros((6, len(state.covariance)))
        jacobian[:, 6:18] = np.kron([1.0, -span / 2], np.eye(6)).reshape(6, 12)
        by_block = jacobian[:, WHEELS]
        by_block[:3, :3], by_block[3:, :3] = hat(linear) + lever @ turning, turning
        by_block[:3, 3:6], by_block[:3, 6] = turning, -linear
        by_block[:3, 7], by_block[3:, 7] = -swing, -angular
        spread = jacobian @ state.covariance @ jacobian.T + np.diag(CAUTION**2 * self._variances)
        return np.concatenate([linear + swing, angular]) - twist, twist, jacobian, spread

    def _learn(
        self, state: State, reported: Array, residual: Array, twist: Array, weights: Array
    ) -> None:
        """The noise; and the calibration anew, if the filter's was never near enough to refine."""
        most = np.minimum(FIRST_NOISE + 0.02 * state.motion.speed, MOST_NOISE)
        most[3:] = MOST_NOISE[3:]
        changed = self._variances + NOISE_RATE * weights * (residual**2 - self._variances)
        self._variances = changed.clip(LEAST_NOISE**2, most**2)
        if self.speed.is_proven or math.hypot(*twist[:3]) < ORDINARY * FIRST_NOISE[0]:
            return
        self._steps.append(np.array([reported, twist]))
        if not self.speed.is_trusted and len(self._steps) == REFIT_STEPS:
            self._refit(*np.array(self._steps).transpose(1, 0, 2))

    def _refit(self, reported: Array, measured: Array) -> None:
        given = self._first.T_lidar_base
        sent, seen = reported.reshape(-1, 3), measured.reshape(-1, 3)
        rotation = nearest_rotation(seen.T @ sent + 1e-3 * given[:3, :3])
        turned, velocities = reported[:, :3] @ rotation.T, measured[:, :3]
        scale = float(np.vdot(turned, velocities) / (np.vdot(turned, turned) + 1e-12))
        noise = CAUTION * FIRST_NOISE[0] * math.sqrt(velocities.size)
        misfit = (np.linalg.norm(scale * turned - velocities) - noise) / np.linalg.norm(velocities)
        # At a creep, the scans of a jam are off by as much as a wrong scale would be.
        is_amiss = np.linalg.norm(sent @ given[:3, :3].T - seen) > ORDINARY * noise
        if is_amiss and SCALES[0] < scale < SCALES[1] and misfit < REFIT_MISFIT:
            mount = given.copy()
            mount[:3, :3] = rotation
            was_faulty = self.speed.is_faulty
            self.remount(mount)
            self._first = WheelBlock(mount, np.array([scale, 1.0]))
            self.speed.add(-CEILING * was_faulty)  # it has to hold on steps it was not fitted to
