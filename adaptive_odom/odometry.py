"""The per-scan pipeline."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from adaptive_odom.compute.backend import Backend, DeviceError
from adaptive_odom.compute.choice import choose_backend
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.config import Config, settings_of
from adaptive_odom.estimate import Estimate, ResidualClass, Status
from adaptive_odom.geometry import Array, invert, se3_log, transform_points
from adaptive_odom.registration.feature_map import FeatureMap
from adaptive_odom.registration.motion import Motion, MotionModel
from adaptive_odom.registration.scan_problem import ScanProblem
from adaptive_odom.registration.search import search
from adaptive_odom.registration.solver import NO_RESIDUALS, Alignment, Solver
from adaptive_odom.registration.sweep import Sweep
from adaptive_odom.registration.thinning import ThinnedScan, Thinner
from adaptive_odom.robust import make_kernel

FEWEST_PATCHES = 30


class Odometry:
    def __init__(self, config: Config | None = None) -> None:
        self.config = config or Config()
        self._solver = Solver(make_kernel(self.config))
        backend, self.device_note = choose_backend(self.config.device, self.config.threads)
        self._move_to(backend)
        self.reset()

    def _move_to(self, backend: Backend) -> None:
        self.device = backend.name
        self._thinner = Thinner(backend, self.config)
        self._map = FeatureMap(backend, self.config.max_range)
        self._problem = ScanProblem(backend, self._map)
        self._previous: ThinnedScan | None = None

    def reset(self, pose: Array | None = None) -> None:
        self._map.clear()
        self._previous = None
        self._T_odom_map = np.eye(4) if pose is None else np.array(pose, float)
        self._motion: Motion | None = None
        self._model = MotionModel()
        self._usual_score = 0.0
        self._solver.histograms = NO_RESIDUALS
        self._problem.queries = 0

    def set_pose(self, pose: Array) -> None:
        self._T_odom_map = pose @ invert(self._motion.pose if self._motion else np.eye(4))

    def reconfigure(self, config: Config) -> None:
        for name, described in settings_of(Config).items():
            if not described.live and getattr(config, name) != getattr(self.config, name):
                raise ValueError(f"{name} cannot change while running")
        self._solver.kernel, self.config = make_kernel(config), config

    def local_map(self) -> Array:
        return transform_points(self._T_odom_map, self._map.points())

    def aligned_points(self) -> Array:
        points = self._problem.weighted_points()
        points[:, :3] = transform_points(self._T_odom_map, points[:, :3])
        return points

    def register(self, points: Array, stamp: float, point_times: Array | None = None) -> Estimate:
        sweep = Sweep.of(points, stamp, point_times, self.config.deskew)
        try:
            return self._register(sweep)
        except DeviceError as fault:
            self._move_to(CpuBackend(self.config.threads))
            self.device_note = f"computing on the CPU after a GPU fault: {fault}"
            return replace(
                self._register(sweep), status=Status.DEVICE_FAULT, message=self.device_note
            )

    def _register(self, sweep: Sweep) -> Estimate:
        t0 = time.perf_counter()
        self._solver.learning_seconds = 0.0
        last = self._motion
        if last and sweep.end <= last.stamp:
            return self._report(last, None, Status.UNUSABLE, "time did not advance")
        prior = (
            self._model.predict(last, sweep.end) if last else Motion.unknown(sweep.end, np.eye(4))
        )
        t1 = time.perf_counter()
        scan = self._thinner.thin(sweep, self._previous)
        t2 = time.perf_counter()
        if scan.count < FEWEST_PATCHES:
            return self._report(prior, None, Status.UNUSABLE, "too few valid points in range")
        if not last or not self._previous:
            self._map.insert(scan, prior)
            self._motion, self._previous = prior, scan
            return self._report(prior, None, Status.STARTED, "")
        retries = 0
        if not self._usual_score:
            rigid = self._problem.rigid = True
            self._problem.load(scan)
            fit = self._solver.align(self._problem, prior)
            fit, retries = search(self._solver, self._problem, scan, prior, fit)
            twist = se3_log(invert(last.pose) @ fit.motion.pose) / (sweep.end - last.stamp)
            last = replace(last, rates=np.concatenate([twist, np.zeros(6)]))
            self._map.clear()
            self._map.insert(self._previous, last)
            self._problem.rigid = not rigid
            prior = self._model.predict(last, sweep.end)
        self._problem.load(scan)
        fit = self._solver.align(self._problem, prior)
        if fit.score < 0.7 * self._usual_score:
            fit, retries = search(self._solver, self._problem, scan, prior, fit)
        t3 = time.perf_counter()
        self._usual_score = 0.7 * (self._usual_score or fit.score) + 0.3 * fit.score
        self._problem.weak_axes[:] = fit.support_axes[:2] * (
            fit.support[:2, None] < 0.05 * fit.support.sum()
        )
        self._solver.histograms = fit.last.histograms
        self._model.learn(prior, fit.correction, fit.motion)
        self._map.insert(scan, fit.motion)
        self._motion, self._previous, self._fit = fit.motion, scan, fit
        learn = self._solver.learning_seconds
        timings = {
            "predict": t1 - t0,
            "thin": t2 - t1,
            "align": t3 - t2 - learn,
            "learn": learn,
            "map": time.perf_counter() - t3,
        }
        return replace(
            self._report(fit.motion, fit, Status.OK, ""), retries=retries, timings=timings
        )

    def _report(
        self, motion: Motion, fit: Alignment | None, status: Status, message: str
    ) -> Estimate:
        pose = self._T_odom_map @ motion.pose
        turn = np.zeros((6, 6))
        turn[:3, :3] = turn[3:, 3:] = pose[:3, :3]
        histograms = fit.last.histograms if fit else NO_RESIDUALS
        fits = fit.fits if fit else self._solver.learn(self._solver.histograms, 0.0)
        planes, edges = (
            ResidualClass(f.alpha, f.c, round(float(h.sum())), h)
            for f, h in zip(fits, histograms, strict=True)
        )
        return Estimate(
            pose,
            motion.stamp,
            motion.twist.copy(),
            turn @ motion.covariance[:6, :6] @ turn.T,
            motion.covariance[6:12, 6:12].copy(),
            status,
            message,
            planes,
            edges,
            float(fit.support.sum()) if fit else 0.0,
            fit.iterations if fit else 0,
            0,
            np.zeros((0, 6)),
            self.device,
            {},
        )
