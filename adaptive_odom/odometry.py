"""The estimator's public face, and the per-scan pipeline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from adaptive_odom.compute.backend import DeviceError
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.config import Config, settings_of
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.estimator.devices.choice import choose_backend, cuda_refused
from adaptive_odom.estimator.fusion.filter import MotionFilter
from adaptive_odom.estimator.fusion.propagator import Propagator
from adaptive_odom.estimator.fusion.reporting import Report
from adaptive_odom.estimator.recovery.aligner import Aligner
from adaptive_odom.estimator.registration.deskewing import deskewed
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.sensor.intake import Delivery, Intake
from adaptive_odom.estimator.registration.solver import Alignment, Solver
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.estimator.registration.workspace import Workspace
from adaptive_odom.geometry import Array, invert, se3_exp, transform_points
from adaptive_odom.robust import make_kernel

Result = TypeVar("Result")


class Odometry:
    """Estimates a LiDAR's motion from its scans. Use it from one thread at a time."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self._solver = Solver(make_kernel(self.config))
        self._filter = MotionFilter()
        self._fault_to_report = False
        backend, self.device_note = choose_backend(
            self.config.device, self.config.threads, self.config.effort
        )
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

    def register(
        self,
        points: Array,
        stamp: float,
        point_times: Array | None = None,
        origins: Array | None = None,
    ) -> Estimate:
        """Take one scan: (N, 3) or wider, with `point_times` in seconds relative to `stamp`.

        `origins` is where the rays began, (3,) or (N, 3), in the cloud's frame.
        """
        delivery = self._intake.take(points, stamp, point_times, origins)
        estimate = self._on_device(lambda: self._register(delivery))
        if estimate.status != Status.UNUSABLE and estimate.stamp != delivery.end:
            estimate = replace(estimate, stamp=delivery.end)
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
        self._intake, self._unmeasured = Intake(self.config), 0.0
        self._newest: tuple[Sweep, Report] | None = None
        self._aligner = Aligner(self._solver, self._work, self._filter)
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
        motion = replace(report.motion, pose=self._T_odom_map @ report.motion.pose)
        return self._on_device(lambda: deskewed(self._work.backend, self.config, sweep, motion))

    def _register(self, delivery: Delivery) -> Estimate:
        work, aligner, sweep = self._work, self._aligner, delivery.sweep or delivery.cloud
        before = self._newest[1] if self._newest else None
        report = Report(self._solver, self._intake, self.device, self._T_odom_map, before)
        self._newest, aligner.retries = (delivery.cloud, report), 0
        last = self._motion or Motion.anchored(sweep.end, np.eye(4))
        if self._motion and sweep.end <= last.stamp:
            cause = f"the scan ends {last.stamp - sweep.end:.3f} s before the last, not after it"
            return report.predicted(last, Status.UNUSABLE, cause)
        prior = self._filter.predict(last, sweep.end, sweep.duration) if self._motion else last
        report.lap("predict")
        if delivery.sweep is None:
            return report.between_sweeps(prior, last)

        scan = work.thinner.thin(sweep, work.last_scan)
        report.lap("thin")
        if cause := self._intake.why_unusable(sweep, scan):
            return report.predicted(prior, Status.UNUSABLE, cause)
        if work.last_scan is None:
            self._begin_map(scan, prior)
            self._level(prior, report)
            return report.predicted(prior, Status.STARTED)
        if delivery.is_regrouped and aligner.record.is_empty:
            self._begin_map(scan, Motion.anchored(prior.stamp, last.pose))
            self._unmeasured = prior.stamp - last.stamp
            return report.between_sweeps(prior, last)
        if aligner.record.is_empty and not self._filter.knows_velocity:
            last = aligner.first_velocity(work.last_scan, last, scan, prior, sweep.duration)
            prior = self._filter.predict(last, sweep.end, sweep.duration)

        fit = aligner.align(scan, last, prior)
        report.retries = aligner.retries
        if fit is None:
            return self._lose_track(scan, prior, report)
        fit = replace(fit, motion=self._filter.correct(last, fit.prior, fit.motion, fit.blind_axes))
        self._motion = fit.motion
        if self._unmeasured:  # the frame is that of the first cloud, and the map's of a later one
            step = last.pose @ se3_exp(self._unmeasured * last.twist) @ invert(last.pose)
            self._T_odom_map = report.T_odom_map = self._T_odom_map @ step
            self._unmeasured = 0.0
        self._level(fit.motion, report)
        report.lap("align")

        if not aligner.on_probation:
            self._add_to_map(sweep, scan, fit)
        report.lap("map")
        return report.aligned(fit, last, aligner.record.inflation)

    def _add_to_map(self, sweep: Sweep, scan: ThinnedScan, fit: Alignment) -> None:
        work = self._work
        work.map.insert(work.steadier.steadied(scan, fit.motion.ripple), fit.motion)
        work.problem.learn_noise(fit.last)
        work.problem.learn_scene(fit.last, fit.support, fit.motion.pose)
        work.last_scan = scan
        self._solver.learn(fit)
        if anew := self._intake.learn(fit.motion, work.problem.fitted_queries, scan):
            self._begin_map(work.thinner.thin(sweep.rigid(), scan), anew)

    def _begin_map(self, scan: ThinnedScan, motion: Motion) -> None:
        work = self._work
        work.clear()
        self._intake.forget_map()
        self._aligner = Aligner(self._solver, work, self._filter)
        work.map.insert(scan, motion)
        # Matching the scan with itself gives viewers its points, and shows the scene's shape.
        work.problem.load(scan)
        fit = self._solver.align(work.problem, motion, max_iterations=1)
        work.problem.learn_scene(fit.last, fit.support, motion.pose)
        self._motion, work.last_scan = motion, scan

    def _lose_track(self, scan: ThinnedScan, prior: Motion, report: Report) -> Estimate:
        if not self._aligner.gives_up:
            return report.predicted(prior, Status.LOST, "the scan does not fit the map")
        had_track = not self._aligner.record.is_empty
        if self._filter.knows_velocity:
            self._begin_map(self._work.steadier.steadied(scan, prior.ripple), prior)
        else:
            self._begin_map(scan, Motion.anchored(prior.stamp, prior.pose))
            # The velocity is in doubt too. It guides one search, but does not deskew this scan.
            if prior.is_usual and had_track:
                self._motion = Motion.anchored(prior.stamp, prior.pose, prior.twist)
            self._filter.restart()
        return report.predicted(prior, Status.LOST, "scans do not fit the map: beginning a new one")

    def _level(self, motion: Motion, report: Report) -> None:
        if self.config.level_frame:
            self._T_odom_map = report.T_odom_map = self._filter.levelled(self._T_odom_map, motion)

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
