"""The estimator's public face."""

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
from adaptive_odom.estimator.direction import DirectionCheck
from adaptive_odom.estimator.fusion.imu.block import Calibration
from adaptive_odom.estimator.fusion.imu.factor import ImuFactor
from adaptive_odom.estimator.fusion.inputs import mount_from, readings_from
from adaptive_odom.estimator.fusion.propagator import Propagator
from adaptive_odom.estimator.fusion.wheel_factor import WheelFactor
from adaptive_odom.estimator.pipeline import Pipeline
from adaptive_odom.estimator.registration.deskewing import deskewed
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.robust import make_kernel

Result = TypeVar("Result")


class Odometry:
    """Estimates a LiDAR's motion from its scans. Use it from one thread at a time."""

    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self._imu_mount, self._wheel_mount = Calibration.of_mount(None), np.eye(4)
        self._fault_to_report = False
        self._cloud: Sweep | None = None
        backend, self.device_note = choose_backend(
            self.config.device, self.config.threads, self.config.effort
        )
        try:
            self._pipeline = Pipeline(self.config, backend)
        except DeviceError as fault:  # the GPU has filled up since its self-check
            if self.config.device == "cuda":
                raise cuda_refused(fault) from fault
            self._pipeline = Pipeline(self.config, self._cpu_after(fault))
        self.reset()

    @property
    def device(self) -> str:
        """Where the work is done now: "cpu" or "cuda". `device_note` says why."""
        return self._pipeline.work.device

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
        pipeline = self._pipeline
        delivery = pipeline.intake.take(points, stamp, point_times, origins)
        estimate, self._cloud = self._on_device(lambda: pipeline.register(delivery)), delivery.cloud
        if delivery.sweep:
            self._on_device(lambda: self._direction.hear(delivery, estimate))
        if estimate.status != Status.UNUSABLE and estimate.stamp != delivery.end:
            estimate = replace(estimate, stamp=delivery.end)
        imu, wheels = pipeline.filter.health(pipeline.T_odom_map)
        if imu or wheels:
            estimate = replace(estimate, imu=imu, wheels=wheels)
        if not self._fault_to_report:
            return estimate
        self._fault_to_report = False
        return replace(estimate, status=Status.DEVICE_FAULT, message=self.device_note)

    def set_imu_mount(self, T_lidar_imu: Array) -> None:
        """Where the IMU sits. Optional: a missing or wrong rotation is found from the motion."""
        given = Calibration.of_mount(mount_from(T_lidar_imu, "T_lidar_imu"))
        if not given.has_mount_of(self._imu_mount):
            self._imu_mount = given
            if imu := self._pipeline.filter.imu:
                imu.calibrator.remount(given)

    def add_imu(self, stamp: float, angular_velocity: Array, acceleration: Array) -> None:
        """Take one sample, in the IMU's frame. `register` uses those that it has been given."""
        gyro, fusion = readings_from(angular_velocity, 3, "angular_velocity"), self._pipeline.filter
        readings = gyro + readings_from(acceleration, 3, "acceleration")
        fusion.imu = fusion.imu or ImuFactor(self._imu_mount)
        fusion.imu.samples.add(stamp, readings)

    def set_wheel_mount(self, T_lidar_base: Array) -> None:
        """Where the frame of the wheels' twists sits. Optional, as the IMU's mount is."""
        mount = mount_from(T_lidar_base, "T_lidar_base")
        if not np.array_equal(mount, self._wheel_mount):
            self._wheel_mount = mount
            if wheels := self._pipeline.filter.wheels:
                wheels.remount(mount)

    def add_wheel_twist(self, stamp: float, twist: Array) -> None:
        """Take one (vx, vy, vz, wx, wy, wz) of the base, along its own axes."""
        readings, fusion = readings_from(twist, 6, "twist"), self._pipeline.filter
        fusion.wheels = fusion.wheels or WheelFactor(self._wheel_mount)
        fusion.wheels.samples.add(stamp, readings)

    def predict(self, stamp: float) -> tuple[Array, Array] | None:
        """The pose and twist at a time after the last scan, or None unless the IMU is in use."""
        ahead = self._pipeline.filter.propagator(self._pipeline.T_odom_map, stamp)
        return (ahead.pose, ahead.twist) if ahead else None

    def propagator(self) -> Propagator | None:
        """The motion at the newest sample, for another thread to carry on sample by sample."""
        return self._pipeline.filter.propagator(self._pipeline.T_odom_map)

    def reset(self, pose: Array | None = None) -> None:
        """Forget the map and the motion. The next scan is at `pose`, or else at the origin."""
        T_odom_map = np.eye(4) if pose is None else np.array(pose, float)
        self._on_device(lambda: self._pipeline.reset(T_odom_map))
        self._direction = DirectionCheck(self._pipeline, self.config)
        self._cloud = None

    def reconfigure(self, config: Config) -> None:
        """Change the kernel and its settings. Any other change raises ValueError."""
        for name, described in settings_of(Config).items():
            if not described.live and getattr(config, name) != getattr(self.config, name):
                raise ValueError(f"{name} cannot change while running")
        self._pipeline.solver.use(make_kernel(config))
        self.config = config

    def local_map(self) -> Array:
        """(M, 3) points, one per cell, in the frame of the poses."""
        points = self._on_device(lambda: self._pipeline.work.map.points())
        return transform_points(self._pipeline.T_odom_map, points)

    def aligned_points(self) -> Array:
        """(K, 4): a sample of the last scan, in the frame of the poses, and weights in 0..1."""
        points = self._on_device(lambda: self._pipeline.work.problem.weighted_points())
        points[:, :3] = transform_points(self._pipeline.T_odom_map, points[:, :3])
        return points

    def deskewed_points(self) -> Array:
        """(N, 3) float32: the last scan in the frame of the poses, with NaN for filtered rows.

        It reads the arrays that `register` was given, so call it before overwriting them.
        """
        pipeline, cloud = self._pipeline, self._cloud
        if cloud is None or pipeline.report is None:
            return np.empty((0, 3), np.float32)
        motion = pipeline.report.motion
        motion = replace(motion, pose=pipeline.report.T_odom_map @ motion.pose)
        return self._on_device(lambda: deskewed(pipeline.work.backend, self.config, cloud, motion))

    def _on_device(self, action: Callable[[], Result]) -> Result:
        """If the GPU fails, the map is lost, the motion stays, and the CPU does the action."""
        try:
            return action()
        except DeviceError as fault:
            self._pipeline.move_to(self._cpu_after(fault))
            self._direction = DirectionCheck(self._pipeline, self.config)
            self._fault_to_report = True
            return action()

    def _cpu_after(self, fault: DeviceError) -> CpuBackend:
        self.device_note = f"computing on the CPU after a GPU fault: {fault}"
        return CpuBackend(self.config.threads)
