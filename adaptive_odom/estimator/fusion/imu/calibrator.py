"""Decides when the IMU's block begins anew, and from which calibration."""

from __future__ import annotations

from dataclasses import replace

from adaptive_odom.estimator.fusion.imu import screening
from adaptive_odom.estimator.fusion.imu.block import Calibration, ImuBlock, first_block
from adaptive_odom.estimator.fusion.imu.coarse import CoarseSearch
from adaptive_odom.estimator.fusion.samples import Samples
from adaptive_odom.estimator.fusion.witness import Witness
from adaptive_odom.geometry import Array

# Between searches for a better calibration: at first, and at most while unsure and while trusted.
FIRST_REVIEW_SCANS, UNSURE_REVIEW_SCANS, TRUSTED_REVIEW_SCANS = 4, 8, 64
FRESH_START_SCANS = 24  # for which a refuted block goes on, before a new one has a try


class Calibrator:
    def __init__(self, given: Calibration, samples: Samples, gyro: Witness, accel: Witness) -> None:
        self.given = self.calibration = self._proven = given
        self.search, self._samples, self._gyro, self._accel = CoarseSearch(), samples, gyro, accel
        self.accel_unit = 1.0
        self.is_fresh = True  # the state's block is out of date, or there is none
        self.scans = self._reviewed = self._started = 0

    @property
    def age(self) -> int:
        """Of the block, in scans."""
        return self.scans - self._started

    def first_block(self, pose: Array, now: float) -> tuple[ImuBlock, Array]:
        self.accel_unit, force = screening.accel_unit(self._samples, now)
        return first_block(pose, self.calibration, self.accel_unit, force)

    def remount(self, given: Calibration) -> None:
        self.given, self._proven = given, replace(given, clock_offset=self._proven.clock_offset)
        self._start_afresh(self._proven)

    def restart(self, block: ImuBlock | None) -> None:
        """Goes back to what has worked, and not to a guess that came after it."""
        self._note_proven(block)
        self._start_afresh(self._proven)

    def review(self, block: ImuBlock | None, now: float, is_obstructed: bool) -> None:
        """After each scan, even if no sample is of use: a wrong unit may be the cause."""
        self.scans += 1
        gyro, accel, age = self._gyro, self._accel, self.age
        is_trusted = gyro.is_trusted and accel.is_trusted and self.accel_unit > 0
        # The interval grows with the block's age, as a review costs about as much as a scan.
        longest = TRUSTED_REVIEW_SCANS if is_trusted else UNSURE_REVIEW_SCANS
        is_due = self.scans - self._reviewed >= min(max(age / 2, FIRST_REVIEW_SCANS), longest)
        if not is_due or len(self._samples.stamps) == 0:
            return
        self._reviewed, current, overdue = (
            self.scans,
            self._current(block),
            age >= FRESH_START_SCANS,
        )
        self._note_proven(block)
        unit, _ = screening.accel_unit(self._samples, now + current.clock_offset)
        accel_amiss = unit != self.accel_unit or (overdue and unit and accel.is_refuted)
        if better := self.search.better_than(current, self.given, unit, self._samples):
            self._start_afresh(better)
        elif overdue and (gyro.is_refuted or (is_obstructed and not gyro.is_trusted)):
            self.search.forget_older()
            self._start_afresh(self._proven)
        elif accel_amiss and not (is_obstructed or is_trusted):
            self._start_afresh(self._proven if gyro.is_sure else self.calibration, keep_gyro=True)

    def _current(self, block: ImuBlock | None) -> Calibration:
        if block is None or self.is_fresh:
            return self.calibration
        mount, offset, bias = block.T_lidar_imu, block.clock_offset, block.biases[:3]
        return replace(self.calibration, T_lidar_imu=mount, clock_offset=offset, gyro_bias=bias)

    def _note_proven(self, block: ImuBlock | None) -> None:
        if self._gyro.is_sure:
            self._proven = self._current(block)

    def _start_afresh(self, calibration: Calibration, keep_gyro: bool = False) -> None:
        self.calibration, self.is_fresh, self._started = calibration, True, self.scans
        self._accel.reopen()
        if not keep_gyro:
            self._gyro.reopen()
