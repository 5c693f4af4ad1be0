"""The IMU's samples between two scans, as a second prediction of the motion: equation (4).

Along the axes on which the IMU is trusted, it takes the motion model's place. Along the others the
motion teaches the IMU's block, and is not moved by it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.fusion.imu import block, screening
from adaptive_odom.estimator.fusion.imu.calibrator import Calibrator
from adaptive_odom.estimator.fusion.imu.noise import Noise, Sources, input_noise, steady_walk
from adaptive_odom.estimator.fusion.imu.strapdown import PHASES, fit_weights, grid_times, integrate
from adaptive_odom.estimator.fusion.samples import Samples, integrals, longest_silence
from adaptive_odom.estimator.fusion.scan_factor import Innovation
from adaptive_odom.estimator.fusion.state import IMU, State, of_imu, resized
from adaptive_odom.estimator.fusion.witness import Witness
from adaptive_odom.estimator.registration.motion import LONGEST_COAST, Motion
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.geometry import Array, hat

USUAL_SWEEP = 0.1  # seconds over which the twist is fitted, for a scan without point times
SHORTEST_SWEEP = 0.002  # seconds; a shorter one counts as an instant
LEAST_SMOOTHING = 0.005  # seconds
SEED_VELOCITY = 0.1  # m/s, beyond the deviation of the twist that the IMU's velocity starts from
MOST_LOSS = 8.0  # of evidence from one scan, so that one glitch is forgiven
LEAST_RIPPLE = 1e-3  # rad; a smaller one does not show in the fit of two scans
TURN_BLIND = 0.01  # a unit blind axis with a larger angular part hides a turn
# The noise settles within so many scans. After that it is learned for an eighth of each period,
# and wherever the pose rests on it.
NOISE_SCANS, NOISE_PERIOD = 32, 64
FREEDOM = 8.0  # of Student's t, by which predictions are compared: scans have bad moments too
CONVERGING = 4.0  # times longer innovations are ordinary, until the calibration has been found


class Forecast(NamedTuple):
    before: State  # with the IMU's block, from which it was made
    block: block.ImuBlock
    motion: Motion
    jacobian: Array  # of the block's error and the motion's, by the block's before
    sources: Sources  # of the noise in their covariance
    covariance: Array

    @property
    def velocity_variance(self) -> float:
        return float(self.covariance[block.VELOCITY, block.VELOCITY].trace())

    def unrippled(self) -> Forecast:
        """With the motion that a scan should show if the ripple is left in it."""
        ripple = self.motion.ripple
        if ripple is None:
            return self
        fit = fit_weights(ripple.duration, True)
        offset = np.concatenate([fit[0] @ ripple.twists, np.zeros(12)])
        # A scan weighs the parts of its sweep unevenly, and so takes in some of what is left.
        left = np.square(ripple.twists - offset[:6]).mean(axis=0)
        leak = np.kron(fit @ fit.T * len(ripple.twists) / 4, np.diag(left))
        motion = self.motion.corrected(offset, self.motion.covariance + leak)
        return self._replace(motion=replace(motion, ripple=None))


def _log_likelihood(innovation: Innovation, part: int) -> float:
    """Of the shift or of the turn."""
    tail = (FREEDOM + 3) * math.log1p(innovation["distances"].item(part) / FREEDOM)
    return float(innovation["log_weights"].item(part) - tail) / 2


class ImuFactor:
    def __init__(self, given: block.Calibration) -> None:
        self.samples, self.gyro, self.accel = Samples(), Witness(), Witness()
        self.calibrator = Calibrator(given, self.samples, self.gyro, self.accel)
        self.noise = Noise()
        self.obstacle = ""  # why the samples of the last scan could not be used

    @property
    def has_accel(self) -> bool:
        return self.calibrator.accel_unit > 0

    @property
    def is_trusted(self) -> bool:
        return self.gyro.is_trusted and self.accel.is_trusted and self.has_accel

    def forecast(self, state: State, stamp: float, duration: float) -> Forecast | None:
        """None if the samples are of no use. The sweep lasts `duration`, and ends at `stamp`."""
        last, imu = state.motion.stamp, None if self.calibrator.is_fresh else state.imu
        self.samples.tidy(last)
        given, clock = self.calibrator.calibration, IMU.start + block.CLOCK
        known = imu or given
        # The readings' slope tells of the clock's offset only over the span that it is unsure of.
        deviation = math.sqrt(state.covariance[clock, clock]) if imu else given.clock_deviation
        smoothing, elapsed = max(deviation, LEAST_SMOOTHING), stamp - last
        begin, end = min(last, stamp - duration) + known.clock_offset, stamp + known.clock_offset
        stamps, readings = self.samples.around(begin - smoothing, end + smoothing)
        silence = longest_silence(stamps, begin, end)
        if silence > screening.LONGEST_SILENCE or end - begin > LONGEST_COAST:
            self.obstacle = screening.why_silent(self.samples, begin, end)
            return None
        if imu is None or imu.stamp != last:
            state = self._seeded(state, imu, end)
        imu = state.imu
        assert imu
        readings = screening.despiked(imu, readings)
        self.obstacle = screening.why_out_of_range(imu, readings)
        if self.obstacle:
            return None
        timed = duration > SHORTEST_SWEEP
        span = duration if timed else max(min(elapsed, USUAL_SWEEP), SHORTEST_SWEEP)
        times, start = grid_times(elapsed, span), last + imu.clock_offset
        window = screening.extended(stamps, readings, end)
        step = integrate(imu, *window, smoothing, times, fit_weights(span, timed))
        sources = self.noise.sources(elapsed, span, timed, step.rates[:6], imu.gravity)
        noise = sources.total + steady_walk(elapsed)
        if silence > screening.FREE_SILENCE:
            densities = screening.bridging_noise(imu, stamps, readings, times + start)
            noise += input_noise(times, span, timed, densities).sum(axis=0)
        joint = step.jacobian @ state.covariance[IMU, IMU] @ step.jacobian.T + noise
        ripple = Ripple(step.ripple, span) if timed else None
        motion = Motion(stamp, step.pose, step.rates, joint[block.SIZE :, block.SIZE :], ripple)
        moved = replace(imu, stamp=stamp, pose=step.pose, velocity=step.velocity)
        return Forecast(state, moved, motion, step.jacobian, sources, joint)

    def judge(
        self,
        forecast: Forecast,
        aided: Innovation,
        unaided: Innovation,
        is_disputed: bool,
        is_needed: bool,
    ) -> tuple[list[float], Array | None]:
        """Holds a scan against the IMU's prediction and the motion model's: equation (11).

        Returns the evidence for the accelerometer and for the gyro, and what their kernels add to
        the covariance of the predicted pose. The IMU `is_needed` where the scan has a weak axis.
        """
        evidence = [_log_likelihood(aided, i) - _log_likelihood(unaided, i) for i in (0, 1)]
        disturbance, least = np.zeros((6, 6)), 1.0
        for index, witness in enumerate((self.accel, self.gyro)):
            distance, part = aided["distances"].item(index), slice(3 * index, 3 * index + 3)
            slack = 1.0 if witness.is_trusted else CONVERGING
            if (weight := witness.weight(distance / slack**2)) < 1:
                miss = aided["misses"][index]
                disturbance[part, part] = (1 / weight - 1) / distance * np.outer(miss, miss)
                least = min(least, weight)
            witness.add(max(evidence[index], -MOST_LOSS), None if is_disputed else distance)
        age = self.calibrator.age
        is_due = is_needed or age < NOISE_SCANS or age % NOISE_PERIOD < NOISE_PERIOD / 8
        if is_due and not is_disputed:
            cross, weighted = forecast.covariance[: block.SIZE, block.SIZE :], aided["weighted"]
            learned = forecast.jacobian, forecast.sources, cross, aided["weight"]
            self.noise.learn(*learned, math.sqrt(least) * weighted)
        return evidence, disturbance if least < 1 else None

    def review(self, last: Motion, state: State, blind_axes: Array) -> None:
        """Takes note of an accepted step, for the search for a better calibration."""
        if not (np.abs(blind_axes[:, 3:]) > TURN_BLIND).any():
            self.calibrator.search.add(last, state.motion)
        self.calibrator.review(state.imu, state.motion.stamp, bool(self.obstacle))

    def first_ripples(self, ends: tuple[float, float], duration: float) -> list[Ripple] | None:
        """How a map's first two sweeps differ from a steady turn from one's end to the other's.

        The gyro's bias drops out of that. None if samples are missing, or the turn is about steady.
        """
        known, sweep = self.calibrator.calibration, duration * PHASES
        times = np.add.outer(ends, sweep) + known.clock_offset
        stamps, readings = self.samples.around(times[0, 0], times[1, -1])
        silence = longest_silence(stamps, times[0, 0], times[1, -1])
        if duration < SHORTEST_SWEEP or silence > 2 * screening.FREE_SILENCE:
            return None
        turned = integrals(stamps, readings[:, :3], times) @ known.T_lidar_imu[:3, :3].T
        steady = (turned[1, -1] - turned[0, -1]) / (ends[1] - ends[0])
        turns = known.gyro_scale * (turned - turned[:, -1:] - np.outer(sweep, steady))
        ripples = [Ripple(np.hstack([np.zeros_like(turn), turn]), duration) for turn in turns]
        return ripples if max(ripple.angle for ripple in ripples) > LEAST_RIPPLE else None

    def _seeded(self, state: State, imu: block.ImuBlock | None, now: float) -> State:
        """With the pose and velocity of the motion, after a time that the IMU did not follow."""
        motion, covariance = state.motion, resized(state.covariance, IMU.stop)
        if imu is None:
            covariance[IMU], covariance[:, IMU] = 0.0, 0.0
            imu, covariance[IMU, IMU] = self.calibrator.first_block(motion.pose, now)
            self.noise = Noise()
        self.noise.forget_state()
        turning, velocity = hat(motion.twist[3:]), of_imu(block.VELOCITY)
        own = motion.pose[:3, :3] @ (motion.twist[:3] + turning @ imu.T_lidar_imu[:3, 3])
        seeding, noise = np.eye(IMU.stop), np.zeros(IMU.stop)
        seeding[IMU.start : velocity.stop] = np.eye(block.KINEMATIC, IMU.stop)
        seeding[velocity, of_imu(block.LEVER)], noise[velocity] = turning, SEED_VELOCITY**2
        imu = replace(imu, stamp=motion.stamp, pose=motion.pose, velocity=own)
        return State(motion, covariance, state.wheels, imu).mapped(seeding, np.diag(noise))
