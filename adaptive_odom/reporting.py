"""Turns the estimator's inner state into an Estimate."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from adaptive_odom.estimate import Estimate, ResidualClass, Status
from adaptive_odom.geometry import Array
from adaptive_odom.motion.state import Motion
from adaptive_odom.registration.intake import Intake
from adaptive_odom.registration.solver import NO_AXES, NO_RESIDUALS, Alignment, Solver


class Report:
    """Collects the timings and retries of one scan, and ends in its Estimate."""

    def __init__(self, solver: Solver, intake: Intake, device: str, T_odom_map: Array) -> None:
        self._solver, self._device, self.T_odom_map = solver, device, T_odom_map
        self._intake = intake
        self._timings = dict.fromkeys(("predict", "thin", "align", "learn", "map"), 0.0)
        self._lap_began = time.perf_counter()
        solver.learning_seconds = 0.0
        self.retries = 0

    def lap(self, stage: str) -> None:
        """Books the time since the last lap to this stage, but for the time spent learning."""
        now, learning = time.perf_counter(), self._solver.learning_seconds
        self._timings[stage] += now - self._lap_began - learning
        self._timings["learn"] += learning
        self._lap_began, self._solver.learning_seconds = now, 0.0

    def predicted(self, motion: Motion, status: Status, message: str = "") -> Estimate:
        """For a scan that was not aligned. The kernel is that of the last one that was."""
        classes = [
            ResidualClass(fit.alpha, fit.c, 0, histogram.copy())
            for fit, histogram in zip(self._solver.first_fits, NO_RESIDUALS, strict=True)
        ]
        return self._estimate(motion, status, message, classes, 0.0, 0, NO_AXES.copy())

    def aligned(self, fit: Alignment, caution: float) -> Estimate:
        motion = replace(fit.motion, covariance=caution * fit.motion.covariance)
        classes = [
            ResidualClass(learned.alpha, learned.c, int(histogram.sum()), histogram.copy())
            for learned, histogram in zip(fit.fits, fit.last.histograms, strict=True)
        ]
        blind = fit.blind_axes
        status, message = Status.OK, ""
        if len(blind):
            status = Status.DEGENERATE
            message = f"the scene does not show {_name_of(blind)}: following the motion model there"
        inliers = fit.support.inlier_share
        return self._estimate(motion, status, message, classes, inliers, fit.iterations, blind)

    def _estimate(
        self,
        motion: Motion,
        status: Status,
        message: str,
        classes: list[ResidualClass],
        inlier_share: float,
        iterations: int,
        blind_axes: Array,
    ) -> Estimate:
        self.motion = motion
        pose, to_odometry_axes = self.T_odom_map @ motion.pose, np.zeros((6, 6))
        to_odometry_axes[:3, :3] = to_odometry_axes[3:, 3:] = pose[:3, :3]
        covariance = to_odometry_axes @ motion.covariance[:6, :6] @ to_odometry_axes.T
        return Estimate(
            pose=pose,
            stamp=motion.stamp,
            twist=motion.twist.copy(),
            covariance=_symmetric(covariance),
            twist_covariance=_symmetric(motion.covariance[6:12, 6:12]),
            status=status,
            message=message,
            planes=classes[0],
            edges=classes[1],
            inlier_share=inlier_share,
            iterations=iterations,
            retries=self.retries,
            blind_axes=blind_axes,
            device=self._device,
            timings=self._timings,
            elevation_offset=self._intake.elevation_offset,
            warnings=self._intake.warnings,
        )


def _symmetric(matrix: Array) -> Array:
    mean: Array = (matrix + matrix.T) / 2
    return mean


def _name_of(blind_axes: Array) -> str:
    names = ("x", "y", "z", "roll", "pitch", "yaw")
    strongest = np.argsort(-np.square(blind_axes).sum(axis=0))[: len(blind_axes)]
    return "motion in " + ", ".join(names[index] for index in sorted(strongest))
