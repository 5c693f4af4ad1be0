"""Turns the estimator's inner state into an Estimate."""

from __future__ import annotations

import time

import numpy as np

from adaptive_odom.compute.host import HostStruct
from adaptive_odom.estimate import Estimate, ResidualClass, Status
from adaptive_odom.estimator.fusion.filter import Posterior
from adaptive_odom.estimator.fusion.promise import uncertain_axes
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.sensor.intake import Intake
from adaptive_odom.estimator.registration.solver import NO_AXES, NO_RESIDUALS, Alignment, Solver
from adaptive_odom.geometry import Array

_HALF = (1 + 1e-12 * np.eye(6)) / 2  # the diagonal is raised by more than rounding can take


class Report:
    """Collects the timings and retries of one scan, and ends in its Estimate."""

    def __init__(self, solver: Solver, intake: Intake, device: str, before: Report | None) -> None:
        self._solver, self._device, self.T_odom_map = solver, device, np.eye(4)
        self._intake = intake
        self._timings = dict.fromkeys(("predict", "thin", "align", "learn", "map"), 0.0)
        self._lap_began = time.perf_counter()
        solver.learning_seconds = 0.0
        self.retries = 0
        self.guessed: Array | None = None  # the pose's variances, unless it was measured
        self._guessed_before = before.guessed if before else None
        self.is_degenerate = self.is_ok = False
        self._was_ok: bool = before.is_ok if before else False
        self._was_degenerate: bool = before.is_degenerate if before else False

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
        self.guessed = motion.covariance.diagonal()[:6] if status != Status.STARTED else None
        return self._estimate(motion, status, message, classes, 0.0, 0, NO_AXES.copy())

    def between_sweeps(self, motion: Motion, last: Motion) -> Estimate:
        """For a part of a sweep. It is `ok` if the prediction keeps that promise."""
        is_sure = self._was_ok and len(self._uncertain_axes(motion, last)) == 0
        message = "" if is_sure else "this cloud is part of a sweep, and its pose is only predicted"
        estimate = self.predicted(motion, Status.OK if is_sure else Status.DEGENERATE, message)
        self.guessed, self.is_degenerate = self._guessed_before, self._was_degenerate
        return estimate

    def aligned(
        self, fit: Alignment, result: Posterior, last: Motion, inflation: float
    ) -> Estimate:
        """`inflation` takes the solver's covariance to an honest one."""
        covariance, blind = result.motion.covariance, result.scan.blind_axes
        if inflation < 1 and len(fit.rivals) + len(blind) == 0:  # only the scan's share is less
            surplus = (1 / inflation - 1) * result.scan.information
            narrowing = HostStruct("Narrowing", covariance=covariance, information=surplus)
            covariance = narrowing.run("narrow")["covariance"]
        motion = result.motion.with_covariance(covariance * max(inflation, 1.0))
        classes = [
            ResidualClass(learned.alpha, learned.c, count, histogram.copy())
            for learned, count, histogram in zip(
                fit.fits, fit.last["matches"].tolist(), fit.last["histograms"], strict=True
            )
        ]
        uncertain = self._uncertain_axes(motion, last)
        cause = "fits the map in several places" if len(fit.rivals) else "has few features"
        variances = motion.covariance.diagonal()[:6].copy()
        if self._guessed_before is not None:
            motion.covariance[:6, :6] += self._leap(fit, motion, self._guessed_before)
            cause = cause if len(uncertain) else "makes up for the last pose's error"
            uncertain = self._uncertain_axes(motion, last)
        if len(blind) or len(uncertain):
            self.guessed = variances
        if fit.is_unproven and len(uncertain) == 0:
            cause, uncertain = (
                "has few features, and they disagree",
                fit.support.weakest_twist[None],
            )
        message = result.dispute
        if len(blind):
            motion.covariance[:12, :12] += result.drift
            message = message or (
                f"the scene does not show {_name_of(blind)}: following the motion model there"
            )
        elif len(blind := uncertain):
            message = message or f"the scan {cause}, which leaves {_name_of(blind)} uncertain"
        status, self.is_degenerate = Status.DEGENERATE if message else Status.OK, bool(message)
        inliers = fit.support.inlier_share
        return self._estimate(motion, status, message, classes, inliers, fit.iterations, blind)

    def _uncertain_axes(self, motion: Motion, last: Motion) -> Array:
        distance = motion.distance_from(last)
        return uncertain_axes(motion.covariance[:6, :6], distance, self._was_degenerate)

    def _leap(self, fit: Alignment, motion: Motion, guessed: Array) -> Array:
        """The covariance of the part of the step that undoes the previous, guessed pose's error.

        The correction shows some of that error. The rest is as uncertain as it was.
        """
        ratios = guessed / fit.prior.covariance.diagonal()[:6]
        shown = np.sqrt(np.minimum(ratios, 1.0)) * fit.correction[:6]
        # Above 1, the prior did not start from that pose: a search has found the first velocity.
        unshown = 1 - np.minimum(ratios, 1 / ratios)
        undone = np.maximum(guessed - motion.covariance.diagonal()[:6], 0.0)
        leap: Array = shown * shown[:, None] + np.diag(unshown * undone)
        return leap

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
        self.motion, self.is_ok = motion, status == Status.OK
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
            message=self._intake.explained(message),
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
            sensor_origin=self._intake.sensor_origin,
        )


def _symmetric(matrix: Array) -> Array:
    mean: Array = (matrix + matrix.T) * _HALF
    return mean


def _name_of(blind_axes: Array) -> str:
    names = ("x", "y", "z", "roll", "pitch", "yaw")
    strongest = np.argsort(-np.square(blind_axes).sum(axis=0))[: len(blind_axes)]
    return "motion in " + ", ".join(names[index] for index in sorted(strongest))
