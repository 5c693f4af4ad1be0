"""The error-state Kalman filter. docs/reference/estimator.md has the equations that are cited."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.fusion.dispute import Dispute
from adaptive_odom.estimator.fusion.health import ImuState, WheelState
from adaptive_odom.estimator.fusion.imu import block, findings
from adaptive_odom.estimator.fusion.imu.factor import MOST_LOSS, Forecast, ImuFactor
from adaptive_odom.estimator.fusion.motion_model import MotionModel
from adaptive_odom.estimator.fusion.observability import anchored, projector
from adaptive_odom.estimator.fusion.pace import Pace
from adaptive_odom.estimator.fusion.prediction import INERTIAL, Prediction, Step, Use
from adaptive_odom.estimator.fusion.propagator import Propagator
from adaptive_odom.estimator.fusion.scan_factor import ScanFactor
from adaptive_odom.estimator.fusion.state import (
    DRIFT,
    IMU,
    MOTION,
    POSE,
    STRAPDOWN,
    WHEELS,
    State,
    among,
    of_imu,
    resized,
    updated,
)
from adaptive_odom.estimator.fusion.wheel_factor import WINDOW, WheelFactor
from adaptive_odom.estimator.registration.motion import LONGEST_COAST, Motion
from adaptive_odom.estimator.registration.solver import Alignment
from adaptive_odom.geometry import Array

DRIFT_FADING = 0.9  # per scan that shows every axis: the map that was guessed is left behind
# Deviations of the IMU's velocity, in m/s. Beyond the first it would run away, as it was never
# measured; within the second it can tell who is right.
UNMEASURED_VELOCITY, TELLING_VELOCITY = 1.0, 0.3
TRIAL_RIPPLE = 3e-3  # rad; scans that are smeared more cannot confirm the IMU until it is applied
_VELOCITY = of_imu(block.VELOCITY)
_LEARNING = among(MOTION, IMU, STRAPDOWN)
_KINEMATIC = among(MOTION, slice(IMU.start, _VELOCITY.stop), STRAPDOWN)
_ACCEL = among(*map(of_imu, (block.POSITION, block.VELOCITY, block.GRAVITY, block.ACCEL_BIAS)))


class Posterior(NamedTuple):
    motion: Motion  # its covariance is that of the step
    scan: ScanFactor
    drift: Array | float = 0.0  # 12x12: what guesses along the blind axes add to pose and twist
    dispute: str = ""


class Filter:
    """The IMU and the wheels cost nothing until their first sample."""

    def __init__(self) -> None:
        self.imu: ImuFactor | None = None
        self.wheels: WheelFactor | None = None
        self.state: State | None = None  # at the last scan that was accepted
        self._ahead: State | None = None  # carried on from there by the other sensors
        self._newest: State | None = None  # at the last scan, even if that was of no use
        self.model, self._dispute, self._pace = MotionModel(), Dispute(), Pace()
        self._use, self._was_blind = Use.NONE, False

    @property
    def knows_velocity(self) -> bool:
        """Whether the IMU carries the motion into a new map, so that no search need find it."""
        return self._use == Use.BOTH

    def begin(self, motion: Motion) -> None:
        """A map begins at this motion. What is known about the sensors is kept."""
        old, covariance = self.state, resized(motion.covariance, DRIFT.stop)
        if old and old.wheels:
            covariance = resized(covariance, WHEELS.stop)
            covariance[WHEELS, WHEELS] = old.covariance[WHEELS, WHEELS]
        if old and old.imu and self.imu:
            self.imu.calibrator.restart(old.imu)
        self._dispute, self._use = Dispute(), Use.NONE
        self._keep(State(motion, covariance, old.wheels if old else None))

    def begin_at_prediction(self, prediction: Prediction) -> None:
        assert prediction.state
        self._keep(anchored(prediction.state, np.eye(6)))

    def predict(self, stamp: float, duration: float) -> Prediction:
        """For a sweep of this duration that ends at `stamp`. It may be asked again."""
        assert self.state
        state = self._ahead if self._ahead and self._ahead.motion.stamp < stamp else self.state
        stride = WINDOW if self.wheels else LONGEST_COAST / 4
        while (self.imu or self.wheels) and stamp - state.motion.stamp > 2 * stride:
            self._predicted(state, state.motion.stamp + stride, 0.0)
            if self._newest is None:
                break
            self._ahead = state = self._newest.cut(IMU.stop)
        return self._predicted(state, stamp, duration)

    def correct(self, prediction: Prediction, fit: Alignment) -> Posterior:
        """Takes in an accepted scan, which was aligned from one of the prediction's priors."""
        assert self.state
        if self.imu:  # its priors are so tight that they would magnify the difference
            fit = replace(fit, pull=fit.slope)
        last, scan = self.state.motion, ScanFactor.of(fit, fit.blind_axes)
        if prediction.state is None and len(fit.blind_axes) == 0:  # the solver has done the update
            covariance = resized(fit.motion.covariance, DRIFT.stop)
            covariance[DRIFT, DRIFT] = DRIFT_FADING**2 * self.state.covariance[DRIFT, DRIFT]
            state = State(fit.motion, covariance)
        else:
            scan = self._as_heard(scan, prediction, fit)
            state = self._with_factors(prediction, fit, scan)
        if len(fit.rivals):
            widening = resized(fit.rival_covariance, len(state.covariance))
            state = state.corrected(None, state.covariance + widening)
        if len(scan.blind_axes) and not self._was_blind and prediction.prior is prediction.unaided:
            error = np.zeros(len(state.covariance))
            error[MOTION] = self.model.settled(state.motion, projector(scan.blind_axes))
            state = state.corrected(error, state.covariance)
        if self.imu and self._pace.is_needed and not prediction.is_rolled:
            state = self._paced(state, scan.blind_axes, fit, state.motion.stamp - last.stamp)
        motion = replace(state.motion, ripple=fit.prior.ripple)
        posterior = Posterior(motion, scan, 0.0, self._dispute.message)
        self._was_blind = len(scan.blind_axes) > 0
        if self._was_blind:
            whole = np.hstack([np.eye(6, DRIFT.start), projector(scan.blind_axes)])
            drift = whole @ state.covariance[: DRIFT.stop, : DRIFT.stop] @ whole.T
            unknown = resized(drift - state.covariance[POSE, POSE], 12)
            posterior = posterior._replace(drift=unknown + self._pace.assumed(scan.blind_axes))
            state = anchored(state, scan.blind_axes)
        self.model.learn(last, motion)
        if self.imu and not self._dispute.holds_calibration:
            self.imu.review(last, state, scan.blind_axes)
        self._keep(state)
        return posterior

    def propagator(self, T_odom_map: Array, until: float = math.inf) -> Propagator | None:
        """The last motion, carried on through the samples up to `until`; None without an IMU."""
        state = self._newest
        if not (self.imu and state and state.imu and self._use) or until < state.motion.stamp:
            return None
        self.imu.samples.tidy(state.motion.stamp)
        ahead = Propagator(state.motion, state.imu, T_odom_map, self._use == Use.BOTH)
        return ahead if ahead.catch_up(self.imu.samples, until) else None

    def health(self, T_odom_map: Array) -> tuple[ImuState | None, WheelState | None]:
        learned, is_used = self.state.imu if self.state else None, self._use != Use.NONE
        imu = findings.state_of(self.imu, learned, is_used, T_odom_map) if self.imu else None
        return imu, self.wheels.report(self.state) if self.wheels else None

    def _keep(self, state: State) -> None:
        self.state, self._ahead, self._newest = state, None, state

    def _predicted(self, state: State, stamp: float, duration: float) -> Prediction:
        imu, wheels, last = self.imu, self.wheels, state.motion
        modelled, transition = self.model.predict(last, stamp)
        self._newest, self._use = None, Use.NONE
        state = wheels.joined(state, stamp - last.stamp) if wheels else state
        forecast = imu.forecast(state, stamp, duration) if imu else None
        step = self._step(forecast.before if forecast else state, modelled, transition, forecast)
        if not (wheels or step.before.imu):
            return Prediction(modelled, step)
        use, is_on_trial = Use.NONE, False
        if imu and forecast:
            ripple = forecast.motion.ripple
            is_undecided = not (imu.gyro.is_trusted or imu.gyro.is_refuted)
            is_on_trial = is_undecided and ripple is not None and ripple.angle > TRIAL_RIPPLE
            is_measured = forecast.velocity_variance < UNMEASURED_VELOCITY**2
            use = Use.BOTH if imu.is_trusted and is_measured else Use(imu.gyro.is_trusted)
            use = Use.GYRO if is_on_trial else use
            # Along a blind axis the model only guesses, and would teach a false bias and gravity.
            if self._was_blind and self._pace.is_needed and not imu.gyro.is_faulty:
                use = Use.BOTH if imu.has_accel and not imu.accel.is_faulty else Use.GYRO
        self._use, predicted = use, step.state(use)
        reading = wheels.reading(last.stamp, stamp) if wheels else None
        aided = _rolled(predicted, wheels, reading) if wheels and reading else predicted
        is_aided = use != Use.NONE or aided is not predicted
        self._newest = aided if is_aided else None
        prior = aided.motion if is_aided else modelled
        return Prediction(prior, step, use, predicted, reading, is_on_trial, aided is not predicted)

    def _step(
        self, state: State, modelled: Motion, transition: Array, forecast: Forecast | None
    ) -> Step:
        both = resized(transition, DRIFT.stop)
        both[DRIFT, DRIFT] = transition[POSE, POSE] * (1.0 if self._was_blind else DRIFT_FADING)
        return Step(state, modelled, both, forecast)

    def _paced(self, state: State, axes: Array, fit: Alignment, elapsed: float) -> State:
        if len(axes) == 0:
            if fit.support.has_found_place:
                self._pace.learn(state.motion.twist[:3], elapsed)
            return state
        return self._pace.applied(state, axes, fit.support.reach, elapsed, self._use != Use.NONE)

    def _as_heard(self, scan: ScanFactor, prediction: Prediction, fit: Alignment) -> ScanFactor:
        """Along an axis on which it was outvoted, a scan counts as blind."""
        axis, blind = self._dispute.outvoted_axis, scan.blind_axes
        if axis is None:
            return scan
        innovation, along = scan.against(prediction.prior), np.concatenate([axis, np.zeros(12)])
        miss = float(along @ innovation["weighted"] / (along @ innovation["weight"] @ along + 1.0))
        step = prediction.prior.distance_from(prediction.step.before.motion)
        self._dispute.hear_appeal(miss, step, prediction.is_seconded)
        new = axis - projector(blind) @ axis
        return ScanFactor.of(fit, np.vstack([blind, axis])) if new @ new > 0.5 else scan

    def _with_factors(self, prediction: Prediction, fit: Alignment, scan: ScanFactor) -> State:
        step, is_offered = prediction.step, fit.prior is prediction.prior
        use, disturbance, innovation = prediction.use if is_offered else Use.NONE, None, None
        if not is_offered:  # with what a jolt has added to its covariance
            step = step._replace(modelled=fit.prior)
        holds = self._dispute.holds_calibration
        if self.imu and (forecast := step.forecast):
            if use == Use.NONE:
                step = step._replace(forecast=(forecast := forecast.unrippled()))
            innovation = scan.against(forecast.motion)
            (by_accel, by_gyro), disturbance = self.imu.judge(
                forecast, innovation, scan.against(step.modelled), holds, fit.support.has_weak_twist
            )
            use = min(use, Use.NONE if by_gyro < -MOST_LOSS else Use(1 + (by_accel > -MOST_LOSS)))
            self.imu.calibrator.is_fresh = False
        is_same = step is prediction.step and use == prediction.use and disturbance is None
        prior = prediction.state if is_same and prediction.state else step.state(use, disturbance)
        self._use, free = use, _KINEMATIC if holds else _LEARNING
        known = innovation if use == Use.BOTH and disturbance is None else None
        error, covariance = scan.update(prior, free, known)
        if step.forecast and use != Use.BOTH:
            error, covariance = self._taught(prior, step.forecast.motion, error, covariance, free)
        state = prior.corrected(error, covariance[: IMU.stop, : IMU.stop])
        if prediction.state is None:
            return state
        is_seen = len(scan.blind_axes) == 0 and not fit.support.is_contested
        return self._with_wheels(state, prediction, step, error, is_seen)

    def _taught(
        self, prior: State, inertial: Motion, error: Array, covariance: Array, free: Array
    ) -> tuple[Array, Array]:
        """Where the IMU did not predict the motion, its own must equal it all the same."""
        assert self.imu
        rows = np.flatnonzero(~INERTIAL[self._use])
        gap = prior.motion.correction_to(inertial) + error[STRAPDOWN] - error[MOTION]
        cross = covariance[:, rows] - covariance[:, STRAPDOWN.start + rows]
        weight = np.linalg.inv(cross[rows] - cross[STRAPDOWN.start + rows])
        is_unsound = self._use == Use.GYRO and (self.imu.accel.is_faulty or not self.imu.has_accel)
        free = free & (_ACCEL if is_unsound else among(IMU))
        more, covariance = updated(covariance, cross, weight, weight @ gap[rows], free)
        return error + more, covariance

    def _with_wheels(
        self, state: State, prediction: Prediction, step: Step, error: Array, is_seen: bool
    ) -> State:
        imu, wheels, reading, dispute = self.imu, self.wheels, prediction.reading, self._dispute
        if dispute.outvoted_axis is None:
            dissent = wheels.dissent(state, reading) if wheels and reading else np.zeros(3)
            can_tell = step.forecast and step.forecast.velocity_variance < TELLING_VELOCITY**2
            felt = -error[_VELOCITY] if can_tell and imu and imu.has_accel else None
            elapsed = state.motion.stamp - step.before.motion.stamp
            is_proven = bool(imu and imu.accel.is_proven)
            dispute.hear(state.motion.twist[:3], dissent, felt, elapsed, is_proven)
            if imu and wheels and dispute.outvoted_axis is not None:
                for witness in (imu.accel, imu.gyro, wheels.speed):
                    witness.acquit()
                state, is_seen = _unsettled(state, dissent), False
        if wheels is None or reading is None:
            return state
        return _rolled(state, wheels, reading, is_seen)


def _rolled(
    state: State, wheels: WheelFactor, reading: tuple[Array, float], is_seen: bool | None = None
) -> State:
    """Dead wheels agree with a slow start, so only trusted ones may calibrate the IMU."""
    free = _LEARNING if wheels.speed.is_trusted else _KINEMATIC
    return wheels.applied(state, reading, free, is_seen)


def _unsettled(state: State, miss: Array) -> State:
    """With a velocity that may be off by this much, and a gravity that may have taken some.

    Most of a large miss was there from the start, so gravity is in doubt by 1 m/s^2 at most.
    """
    assert state.imu
    effects = np.zeros((len(state.covariance), 2))
    effects[6:9, 0] = effects[_VELOCITY, 0] = 2 * miss
    effects[of_imu(block.GRAVITY), 1] = state.imu.pose[:3, :3] @ miss / max(math.hypot(*miss), 1.0)
    return state.corrected(None, state.covariance + effects @ effects.T)
