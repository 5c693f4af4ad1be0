"""The estimator's public face, and the per-scan pipeline."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from adaptive_odom.compute.backend import DeviceError
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.config import Config, settings_of
from adaptive_odom.device_choice import choose_backend, cuda_refused
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.motion.filter import MotionFilter
from adaptive_odom.motion.propagator import Propagator
from adaptive_odom.motion.state import Motion
from adaptive_odom.recovery.blindness import coast_where_blind
from adaptive_odom.recovery.first_step import FirstStep
from adaptive_odom.recovery.retry import Retry
from adaptive_odom.recovery.track_record import TrackRecord
from adaptive_odom.registration.intake import Intake
from adaptive_odom.registration.solver import Alignment, Solver
from adaptive_odom.registration.sweep import Sweep
from adaptive_odom.registration.thinning import ThinnedScan
from adaptive_odom.reporting import Report
from adaptive_odom.robust import make_kernel
from adaptive_odom.workspace import Workspace

MOST_SURPRISE = 10.0  # of a fit from an IMU's prediction; an honest one averages under 3
Result = TypeVar("Result")


class Odometry:
    """Estimates a LiDAR's motion from its scans. Use it from one thread at a time."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self._solver = Solver(make_kernel(self.config))
        self._filter = MotionFilter()
        self._fault_to_report = False
        backend, self.device_note = choose_backend(self.config.device, self.config.threads)
        try:
            self._work = Workspace(backend, self.config)
        except DeviceError as fault:  # the GPU has filled up since its self-check
            if self.config.device == "cuda":
                raise cuda_refused(fault) from fault
            self._leave_gpu(fault)
        self.reset()

    @property
    def device(self) -> str:
        """Where the work is done now: "cpu" or "cuda". `device_note` says why."""
        return self._work.device

    def register(self, points: Array, stamp: float, point_times: Array | None = None) -> Estimate:
        """Take one scan: (N, 3) or wider, with `point_times` in seconds relative to `stamp`."""
        sweep = self._intake.sweep(points, stamp, point_times)
        estimate = self._on_device(lambda: self._register(sweep))
        imu, wheels = self._filter.imu_state(self._T_odom_map), self._filter.wheel_state()
        if imu or wheels:
            estimate = replace(estimate, imu=imu, wheels=wheels)
        if not self._fault_to_report:
            return estimate
        self._fault_to_report = False
        return replace(estimate, status=Status.DEVICE_FAULT, message=self.device_note)

    def set_imu_mount(self, T_lidar_imu: Array) -> None:
        """Where the IMU sits. Optional: a missing or wrong rotation is found from the motion."""
        self._filter.set_imu_mount(T_lidar_imu)

    def add_imu(self, stamp: float, angular_velocity: Array, acceleration: Array) -> None:
        """Take one sample, in the IMU's frame. `register` uses those that it has been given."""
        self._filter.add_imu(stamp, angular_velocity, acceleration)

    def set_wheel_mount(self, T_lidar_base: Array) -> None:
        """Where the frame of the wheels' twists sits. Optional, as the IMU's mount is."""
        self._filter.set_wheel_mount(T_lidar_base)

    def add_wheel_twist(self, stamp: float, twist: Array) -> None:
        """Take one (vx, vy, vz, wx, wy, wz) of the base, along its own axes."""
        self._filter.add_wheel_twist(stamp, twist)

    def predict(self, stamp: float) -> tuple[Array, Array] | None:
        """The pose and twist at a time after the last scan, or None unless the IMU is in use."""
        ahead = self._filter.propagator(self._T_odom_map, stamp)
        return (ahead.pose, ahead.twist) if ahead else None

    def propagator(self) -> Propagator | None:
        """The motion at the newest sample, for another thread to carry on sample by sample."""
        return self._filter.propagator(self._T_odom_map)

    def reset(self, pose: Array | None = None) -> None:
        """Forget the map and the motion. The next scan is at `pose`, or else at the origin."""
        self._T_odom_map = np.eye(4) if pose is None else np.array(pose, float)
        self._on_device(lambda: self._work.clear())
        self._motion: Motion | None = None
        self._intake = Intake(self.config)
        self._newest: tuple[Sweep, Report] | None = None
        self._record = TrackRecord()
        self._filter.reset()
        self._solver.use(self._solver.kernel)

    def reconfigure(self, config: Config) -> None:
        """Change the kernel and its settings. Any other change raises ValueError."""
        for name, described in settings_of(Config).items():
            if not described.live and getattr(config, name) != getattr(self.config, name):
                raise ValueError(f"{name} cannot change while running")
        self._solver.use(make_kernel(config))
        self.config = config

    def local_map(self) -> Array:
        """(M, 3) points, one per cell, in the frame of the poses."""
        return transform_points(self._T_odom_map, self._on_device(lambda: self._work.map.points()))

    def aligned_points(self) -> Array:
        """(K, 4): a sample of the last scan, in the frame of the poses, and weights in 0..1."""
        points = self._on_device(lambda: self._work.problem.weighted_points())
        points[:, :3] = transform_points(self._T_odom_map, points[:, :3])
        return points

    def deskewed_points(self) -> Array:
        """(N, 3) float32: the last scan in the frame of the poses, with NaN for filtered rows.

        It reads the arrays that `register` was given, so call it before overwriting them.
        """
        if self._newest is None:
            return np.empty((0, 3), np.float32)
        sweep, report = self._newest
        pose, rates = self._T_odom_map @ report.motion.pose, report.motion.rates
        return self._on_device(lambda: self._work.thinner.deskewed(sweep, pose, rates))

    def _register(self, sweep: Sweep) -> Estimate:
        work, solver, record = self._work, self._solver, self._record
        report = Report(solver, self._intake, self.device, self._T_odom_map)
        self._newest = sweep, report
        last = self._motion or Motion.anchored(sweep.end, np.eye(4))
        if self._motion and sweep.end <= last.stamp:
            cause = f"the scan ends {last.stamp - sweep.end:.3f} s before the last, not after it"
            return report.predicted(last, Status.UNUSABLE, cause)
        prior = self._filter.predict(last, sweep.end, sweep.duration) if self._motion else last
        report.lap("predict")

        scan = work.thinner.thin(sweep, work.last_scan)
        report.lap("thin")
        if cause := self._intake.why_unusable(sweep, scan):
            return report.predicted(prior, Status.UNUSABLE, cause)
        if work.last_scan is None:
            self._begin_map(scan, prior)
            self._level(prior, report)
            return report.predicted(prior, Status.STARTED)
        if record.is_empty:
            last = self._find_first_velocity(work.last_scan, last, scan, prior, report)
            prior = self._filter.predict(last, sweep.end, sweep.duration)

        overlap = math.exp(-prior.distance_from(last) / (2 * scan.reach))
        fit = self._align(scan, last, prior, overlap, report)
        if record.rejects(fit, overlap):
            return self._lose_track(scan, prior, report)
        fit = coast_where_blind(fit, scan.reach, fit.prior.step_deviation(last))
        fit = replace(fit, motion=self._filter.correct(last, fit.prior, fit.motion, fit.blind_axes))
        self._level(fit.motion, report)
        report.lap("align")

        work.map.insert(work.steadier.steadied(scan, fit.motion.ripple), fit.motion)
        report.lap("map")
        self._carry_over(scan, fit, overlap)
        return report.aligned(fit, record.caution)

    def _align(
        self, scan: ThinnedScan, last: Motion, prior: Motion, overlap: float, report: Report
    ) -> Alignment:
        """A scan that disagrees with the IMU is aligned again as if there were none."""
        solver, problem, unaided = self._solver, self._work.problem, self._filter.unaided
        aided = None
        if unaided:
            problem.load(self._work.steadier.steadied(scan, prior.ripple))
            aided = solver.align(problem, prior)
            if not (self._record.questions(aided, overlap) or aided.surprise > MOST_SURPRISE):
                return aided
            report.retries += 1
        problem.load(scan)
        fit = self._reconsider(solver.align(problem, unaided or prior), scan, last, overlap, report)
        return aided if aided and 1.05 * aided.support.score > fit.support.score else fit

    def _level(self, motion: Motion, report: Report) -> None:
        if self.config.level_frame:
            self._T_odom_map = report.T_odom_map = self._filter.levelled(self._T_odom_map, motion)

    def _reconsider(
        self, fit: Alignment, scan: ThinnedScan, last: Motion, overlap: float, report: Report
    ) -> Alignment:
        """Looks for a better fit than one that may have trusted the prediction too much."""
        solver, problem, record, prior = self._solver, self._work.problem, self._record, fit.prior
        after_gap = prior.step_deviation(last) > 4 * problem.cell_size

        def retried(fit: Alignment, prior: Motion) -> Alignment:
            retry = Retry(solver, problem, scan, last, prior)
            straight_on = self._filter.straight_on(last, prior.stamp)
            best = retry.run(fit, straight_on, record.good_score, after_gap)
            report.retries += retry.guesses
            return best

        if after_gap and (record.doubts(fit) or fit.support.has_weak_axis):
            fit = retried(fit, prior)
        elif record.questions(fit, overlap):
            report.retries += 1
            second = solver.align(problem, prior.jolted(last))
            fit = second if second.support.score > 1.1 * fit.support.score else fit
        if record.doubts(fit, overlap if after_gap else 1.0):
            fit = retried(fit, prior.jolted(last))
        return fit

    def _carry_over(self, scan: ThinnedScan, fit: Alignment, overlap: float) -> None:
        self._work.problem.learn(fit.last, fit.support.weak_axes())
        self._solver.learn(fit)
        self._intake.learn(fit.motion, self._work.problem.fitted_queries)
        self._record.add(fit, overlap)
        self._motion, self._work.last_scan = fit.motion, scan

    def _begin_map(self, scan: ThinnedScan, motion: Motion) -> None:
        self._work.clear()
        self._intake.forget_map()
        self._work.map.insert(scan, motion)
        # Matching the scan with itself gives viewers its points, and sizes the next draw.
        self._work.problem.load(scan)
        self._solver.align(self._work.problem, motion, max_iterations=1)
        self._work.problem.steer_draw()
        self._motion, self._work.last_scan = motion, scan

    def _find_first_velocity(
        self, first: ThinnedScan, start: Motion, scan: ThinnedScan, prior: Motion, report: Report
    ) -> Motion:
        """The motion at the map's first scan, which is put into the map again, deskewed."""
        search = FirstStep(self._solver, self._work.problem, scan, start, prior)
        step = search.run()
        report.retries = search.guesses
        if self._record.rejects(step):
            return start
        start = start.heading_for(step.motion)
        self._work.map.clear()
        self._work.map.insert(first, start)
        return start

    def _lose_track(self, scan: ThinnedScan, prior: Motion, report: Report) -> Estimate:
        """One scan that fits nothing may be a glitch. After two, the map is what is wrong."""
        if not self._record.just_lost:
            self._record.just_lost = True
            return report.predicted(prior, Status.LOST, "the scan does not fit the map")
        self._begin_map(scan, Motion.anchored(prior.stamp, prior.pose))
        # The velocity is in doubt too. It guides one search, but does not deskew the first scan.
        if prior.is_usual and not self._record.is_empty:
            self._motion = Motion.anchored(prior.stamp, prior.pose, prior.twist)
        self._filter.restart()
        self._record = TrackRecord()
        return report.predicted(prior, Status.LOST, "scans do not fit the map: beginning a new one")

    def _on_device(self, action: Callable[[], Result]) -> Result:
        """If the GPU fails, the map is lost, the motion stays, and the CPU does the action."""
        try:
            return action()
        except DeviceError as fault:
            self._leave_gpu(fault)
            self._fault_to_report = True
            return action()

    def _leave_gpu(self, fault: DeviceError) -> None:
        self._work = Workspace(CpuBackend(self.config.threads), self.config)
        self.device_note = f"computing on the CPU after a GPU fault: {fault}"
