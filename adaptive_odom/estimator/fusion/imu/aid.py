"""Runs the IMU's filter beside the scans at all times, and offers its prediction while good."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.estimator.fusion.imu import screening
from adaptive_odom.estimator.fusion.imu.blindness import InitialRest
from adaptive_odom.estimator.fusion.imu.coarse import CoarseCalibrator
from adaptive_odom.estimator.fusion.imu.kalman import Forecast, forecast
from adaptive_odom.estimator.fusion.imu.noise import Noise
from adaptive_odom.estimator.fusion.imu.state import Calibration, InertialState
from adaptive_odom.estimator.fusion.imu.strapdown import smoothing_of
from adaptive_odom.estimator.fusion.imu.trust import MOST_LOSS, Trust, Use
from adaptive_odom.estimator.fusion.likelihood import Likelihood, Update
from adaptive_odom.estimator.fusion.samples import Samples, longest_silence
from adaptive_odom.estimator.registration.motion import LONGEST_COAST, Motion
from adaptive_odom.estimator.registration.ripple import Ripple

OUTLIER = 150.0  # a squared innovation, in variances, that is kept from the calibration
TRIAL_RIPPLE = 3e-3  # rad; scans that are smeared more cannot confirm the IMU until it is applied
# Between searches for a better calibration.
FIRST_REVIEW_SCANS, DOUBTED_REVIEW_SCANS, TRUSTED_REVIEW_SCANS = 4, 8, 64
FRESH_START_SCANS = 24  # for which a refuted filter goes on, before a new one has a try
_ANGULAR = np.arange(18) % 6 >= 3
_BOTH_ANGULAR, _BOTH_LINEAR = np.outer(_ANGULAR, _ANGULAR), np.outer(~_ANGULAR, ~_ANGULAR)


class ImuAid:
    def __init__(self, given: Calibration) -> None:
        self.samples, self._coarse = Samples(), CoarseCalibrator()
        self.given = self.calibration = self._proven = given
        self.gyro_trust, self.accel_trust = Trust(), Trust()
        self.noise, self.rest = Noise(), InitialRest()
        self.state: InertialState | None = None
        self.accel_unit = 1.0
        self.obstacle = ""  # why the samples of the last scan could not be used
        self.used = Use.NONE  # for the last scan
        self._forecast: Forecast | None = None
        self._priors: list[Motion] = []  # by Use
        self._adrift = True  # the state's pose and velocity are stale
        self._scans = self._reviewed = self._started = 0

    @property
    def is_new(self) -> bool:
        return self._scans == 0

    @property
    def newest_state(self) -> InertialState | None:
        """At the last scan, even if that was of no use."""
        return self._forecast.state if self._forecast else self.state

    @property
    def trusted(self) -> Use:
        if not self.gyro_trust:
            return Use.NONE
        return Use.BOTH if self.accel_trust and self.accel_unit else Use.GYRO

    @property
    def on_trial(self) -> bool:
        """Whether only a fit with the ripple and one without can tell which is right."""
        ripple = self._forecast.motion.ripple if self._forecast else None
        undecided = not (self.gyro_trust or self.gyro_trust.refuted)
        return undecided and ripple is not None and ripple.angle > TRIAL_RIPPLE

    def remount(self, given: Calibration) -> None:
        self.given = given
        self._proven = replace(given, clock_offset=self._proven.clock_offset)
        self._start_afresh(self._proven)

    def restart(self) -> None:
        """A new map begins at the last prediction. If that was the IMU's, its state still holds.

        It keeps its trust: the scans fitted no better from the unaided prediction.
        """
        self._note_proven()
        if self.used != Use.BOTH:
            self._start_afresh(self._proven)

    def predict(self, last: Motion, unaided: Motion, duration: float) -> Motion:
        """The best prior, which may be `unaided` itself."""
        self.samples.tidy(last.stamp)
        if self._forecast and self._forecast.state.stamp < unaided.stamp and not self._adrift:
            self.state = self._forecast.state  # that scan was of no use, and the IMU goes on
        if self.state and self.state.stamp >= unaided.stamp:
            self._adrift = True
        self._forecast = self._forecast_for(last, unaided.stamp, duration)
        if self._forecast is None:
            self._adrift, self.used = True, Use.NONE
            return unaided
        both = self._forecast.motion
        self._priors = [unaided, _turning_like(both, unaided), both]
        self.used = Use.GYRO if self.on_trial else self.trusted
        return self._priors[self.used]

    def correct(
        self, last: Motion, prior: Motion, measured: Likelihood, turn_seen: bool
    ) -> Update | None:
        """Learn from a scan that was aligned from `prior`.

        If the scan refutes that prior, returns the update of one that relies less on the IMU.
        """
        self._scans += 1
        if turn_seen:
            self._coarse.add(last, measured.origin)
        update = self._update(self._forecast, prior, measured) if self._forecast else None
        self._forecast = None
        if self._scans - self._reviewed >= self._review_interval():
            self._review(measured.origin.stamp)
        return update

    def _forecast_for(self, last: Motion, stamp: float, duration: float) -> Forecast | None:
        state = self.state
        offset = state.clock_offset if state else self.calibration.clock_offset
        begin = last.stamp if state is None or self._adrift else state.stamp
        begin, end = min(begin, stamp - duration) + offset, stamp + offset
        margin = smoothing_of(state) if state else 0.0
        stamps, readings = self.samples.around(begin - margin, end + margin)
        silence = longest_silence(stamps, begin, end)
        if silence > screening.LONGEST_SILENCE or end - begin > LONGEST_COAST:
            self.obstacle = screening.why_silent(self.samples, begin, end)
            return None
        if state is None:
            self.accel_unit, force = screening.accel_unit(self.samples, end)
            state = InertialState.first(last, self.calibration, self.accel_unit, force)
        elif self._adrift:
            state = state.moved_to(last)
            self.noise.forget_state()
        self.obstacle = screening.why_out_of_range(state, readings)
        if self.obstacle:
            return None
        self.rest.add(readings, state.scales)
        return forecast(state, self.noise, (stamps, readings), silence, stamp, duration)

    def _update(self, forecast: Forecast, prior: Motion, measured: Likelihood) -> Update | None:
        if not np.array_equal(prior.rates, self._priors[self.used].rates):
            self.used = Use.NONE
        unchanged, forecast = forecast.state, forecast.sheltered(measured.blind_axes)
        priors = [*self._priors[: Use.BOTH], forecast.motion]
        if self.used == Use.NONE:
            both = forecast.smoothed()
            priors[Use.GYRO :] = _turning_like(both, priors[Use.NONE]), both
        updates = none, gyro, both_update = measured.updates(*priors)
        self.gyro_trust.add(gyro.log_evidence - none.log_evidence)
        self.accel_trust.add(both_update.log_evidence - gyro.log_evidence)
        self.noise.learn(forecast.jacobian, forecast.added, forecast.cross, both_update)
        self._adrift = both_update.surprise > OUTLIER
        self.state = unchanged if self._adrift else forecast.updated(both_update)
        offered, best = self.used, max(update.log_evidence for update in updates[: self.used + 1])
        while updates[self.used].log_evidence < best - MOST_LOSS:
            self.used = Use(self.used - 1)
        return None if self.used == offered else updates[self.used]

    def _review_interval(self) -> float:
        """Grows with the filter's age, as a review costs about as much as a scan."""
        longest = TRUSTED_REVIEW_SCANS if self.trusted == Use.BOTH else DOUBTED_REVIEW_SCANS
        return min(max((self._scans - self._started) / 2, FIRST_REVIEW_SCANS), longest)

    def _review(self, now: float) -> None:
        """Runs even while no sample is of use, since a wrong offset or unit may be the cause."""
        self._reviewed, current = self._scans, self._current()
        if len(self.samples.stamps) == 0:
            return
        self._note_proven()
        unit, _ = screening.accel_unit(self.samples, now + current.clock_offset)
        overdue = self._scans - self._started >= FRESH_START_SCANS
        accel_amiss = unit != self.accel_unit or (overdue and unit and self.accel_trust.refuted)
        if better := self._coarse.better_than(current, self.given, unit, self.samples):
            self._start_afresh(better)
        elif overdue and (self.gyro_trust.refuted or (self.obstacle and not self.gyro_trust)):
            self._coarse.forget_older()
            self._start_afresh(self._proven)
        elif accel_amiss and not self.obstacle and self.trusted != Use.BOTH:
            calibration = self._proven if self.gyro_trust.is_full else self.calibration
            self._start_afresh(calibration, keep_gyro=True)

    def _current(self) -> Calibration:
        if self.state is None:
            return self.calibration
        return replace(
            self.calibration,
            T_lidar_imu=self.state.T_lidar_imu,
            clock_offset=self.state.clock_offset,
            gyro_bias=self.state.biases[:3],
        )

    def _note_proven(self) -> None:
        """A fresh start goes back to what has worked, and not to a guess that came after it."""
        if self.gyro_trust.is_full:
            self._proven = self._current()

    def _start_afresh(self, calibration: Calibration, keep_gyro: bool = False) -> None:
        self.calibration, self.state, self._forecast, self._adrift = calibration, None, None, True
        self.noise, self.rest, self._started = Noise(), InitialRest(), self._scans
        self.accel_trust.reopen()
        if not keep_gyro:
            self.gyro_trust.reopen()


def _turning_like(inertial: Motion, unaided: Motion) -> Motion:
    """The gyro's rotation with the translation that the scans alone predict."""
    pose = inertial.pose.copy()
    pose[:3, 3] = unaided.pose[:3, 3]
    rates = np.where(_ANGULAR[6:], inertial.rates, unaided.rates)
    covariance = _BOTH_ANGULAR * inertial.covariance + _BOTH_LINEAR * unaided.covariance
    ripple = inertial.ripple and Ripple(
        inertial.ripple.twists * _ANGULAR[:6], inertial.ripple.duration
    )
    return Motion(inertial.stamp, pose, rates, covariance, ripple)
