"""From a sweep to an estimate: predict, thin, align, correct and map."""

from __future__ import annotations

import numpy as np

from adaptive_odom.compute.backend import Backend
from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.estimator.fusion.filter import Filter
from adaptive_odom.estimator.fusion.imu.levelling import levelled
from adaptive_odom.estimator.fusion.motion_model import MotionModel
from adaptive_odom.estimator.fusion.prediction import Prediction
from adaptive_odom.estimator.fusion.reporting import Report
from adaptive_odom.estimator.recovery.aligner import Aligner
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.sensor.intake import Delivery, Intake
from adaptive_odom.estimator.registration.solver import Alignment, Solver
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.estimator.registration.workspace import Workspace
from adaptive_odom.geometry import Array, invert, se3_exp
from adaptive_odom.robust import make_kernel


class Pipeline:
    def __init__(self, config: Config, backend: Backend) -> None:
        self._config, self.work = config, Workspace(backend, config)
        self.solver = Solver(make_kernel(config))
        self.maps_later = False  # than the estimate is returned
        self.reset(np.eye(4))

    def move_to(self, backend: Backend) -> None:
        """The map is lost, and the next scan begins a new one."""
        self.work = Workspace(backend, self._config)
        self._aligner = Aligner(self.solver, self.work)

    def reset(self, T_odom_map: Array) -> None:
        self.T_odom_map, self.intake, self.filter = T_odom_map, Intake(self._config), Filter()
        self.work.clear()
        self.solver.use(self.solver.kernel)
        self._aligner = Aligner(self.solver, self.work)
        self.report: Report | None = None  # of the last scan
        self._unmeasured = 0.0  # seconds from the first cloud to the map's first sweep

    def register(self, delivery: Delivery) -> Estimate:
        work, aligner, sweep = self.work, self._aligner, delivery.sweep or delivery.cloud
        self.report = report = Report(self.solver, self.intake, work.device, self.report)
        work.map.catch_up()
        report.T_odom_map, state = self.T_odom_map, self.filter.state
        if state and sweep.end <= state.motion.stamp:
            early = state.motion.stamp - sweep.end
            cause = f"the scan ends {early:.3f} s before the last, not after it"
            return report.predicted(state.motion, Status.UNUSABLE, cause)
        prediction = self.filter.predict(sweep.end, sweep.duration) if state else None
        last = state.motion if state else Motion.anchored(sweep.end, np.eye(4))
        prior = prediction.prior if prediction else last
        report.lap("predict")
        if delivery.sweep is None:
            return report.between_sweeps(prior, last)

        scan = work.thinner.thin(sweep, work.last_scan)
        report.lap("thin")
        if cause := self.intake.why_unusable(sweep, scan):
            return report.predicted(prior, Status.UNUSABLE, cause)
        if work.last_scan is None or prediction is None:
            self.begin_map(scan, prior)
            self._level(report)
            return report.predicted(prior, Status.STARTED)
        if delivery.is_regrouped and aligner.record.is_empty:
            self.begin_map(scan, Motion.anchored(prior.stamp, last.pose))
            self._unmeasured = prior.stamp - last.stamp
            return report.between_sweeps(prior, last)
        aligner.retries = 0
        if aligner.record.is_empty and not self.filter.knows_velocity:
            last = self._first_velocity(scan, last, prediction, sweep.duration)
            prediction = self.filter.predict(sweep.end, sweep.duration)

        fit = aligner.align(scan, last, prediction, self.filter.model)
        report.retries = aligner.retries
        if fit is None:
            estimate = report.predicted(prediction.prior, Status.LOST, self._lost(scan, prediction))
            if self._aligner is not aligner:  # the new map rests on that pose, so none undoes it
                report.guessed = None
            return estimate
        posterior = self.filter.correct(prediction, fit)
        self._level(report)
        report.lap("align")
        if not aligner.on_probation:
            self._add_to_map(sweep, scan, fit, posterior.motion)
        if not self.maps_later:
            work.map.catch_up()
        report.lap("map")
        return report.aligned(fit, posterior, last, aligner.record.inflation)

    def begin_map(self, scan: ThinnedScan, motion: Motion) -> None:
        self.filter.begin(motion)
        self._map_anew(scan, motion)

    def _first_velocity(
        self, scan: ThinnedScan, last: Motion, prediction: Prediction, duration: float
    ) -> Motion:
        imu, prior = self.filter.imu, prediction.unaided
        ripples = imu.first_ripples((last.stamp, prior.stamp), duration) if imu else None
        start = self._aligner.first_velocity(last, scan, prior, ripples)
        self.filter.begin(start)
        # The frame is that of the first cloud, which may have been only part of a sweep.
        if self._unmeasured:
            step = start.pose @ se3_exp(self._unmeasured * start.twist) @ invert(start.pose)
            self.T_odom_map, self._unmeasured = self.T_odom_map @ step, 0.0
        return start

    def _add_to_map(self, sweep: Sweep, scan: ThinnedScan, fit: Alignment, motion: Motion) -> None:
        work = self.work
        was_easy = not (self._aligner.retries or fit.support.has_weak_twist)
        if chance := work.keyframes.chance_for(scan, motion, was_easy):
            work.map.expect(work.steadier.steadied(scan, motion.ripple), motion, chance)
            work.problem.learn_scene(fit.support, motion, self.filter.knows_velocity)
        work.problem.learn_noise(fit.last["histograms"][0])
        work.last_scan = scan
        self.solver.learn(fit)
        if anew := self.intake.learn(motion, work.problem.fitted_queries, scan):
            self.begin_map(work.thinner.thin(sweep.rigid(), scan), anew)

    def _map_anew(self, scan: ThinnedScan, motion: Motion) -> None:
        work = self.work
        work.clear()
        self.intake.forget_map()
        self._aligner = Aligner(self.solver, work)
        work.map.insert(scan, motion)
        # Matching the scan with itself gives viewers its points, and shows the scene's shape.
        work.problem.load(scan)
        fit = self.solver.align(work.problem, motion, max_iterations=1)
        work.problem.learn_scene(fit.support, motion)
        work.last_scan = scan

    def _lost(self, scan: ThinnedScan, prediction: Prediction) -> str:
        if not self._aligner.gives_up:
            return "the scan does not fit the map"
        prior, had_track = prediction.prior, not self._aligner.record.is_empty
        if self.filter.knows_velocity:
            self.filter.begin_at_prediction(prediction)
            self._map_anew(self.work.steadier.steadied(scan, prior.ripple), prior)
        else:
            # The velocity is unsure too. It guides one search, but does not deskew this scan.
            at_rest = Motion.anchored(prior.stamp, prior.pose)
            self._map_anew(scan, at_rest)
            self.filter.begin(prior.coasting() if prior.is_usual and had_track else at_rest)
            self.filter.model = MotionModel()
        return "scans do not fit the map: beginning a new one"

    def _level(self, report: Report) -> None:
        imu, state = self.filter.imu, self.filter.state
        if self._config.level_frame and imu and state:
            self.T_odom_map = levelled(imu, state, self.T_odom_map)
        report.T_odom_map = self.T_odom_map
