"""What one run gave, and the figures that it earns against the truth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from adaptive_odom.evaluation import metrics
from adaptive_odom.geometry import Array
from benchmarks.recordings import Facts

WRONG_STEP = (0.03, 0.2, 3.0)  # metres, plus this share of the step's length; or degrees
ON_TRACK = (0.3, 0.04)  # the farthest that a run may stray: metres, or this share of its path
MOST_SILENT = 1.0  # percent of a run's steps
OFF_TRACK, SILENT = "off track", "silent"


@dataclass(frozen=True)
class Score:
    drift: float  # percent
    ate: float  # metres
    farthest: float  # metres from the truth, when the first poses coincide
    path: float  # metres
    silent: float  # percent of the steps that can be judged

    @property
    def strayed(self) -> float:
        """The farthest error as a share of what counts as staying on track."""
        return self.farthest / max(ON_TRACK[0], ON_TRACK[1] * self.path)

    @property
    def failures(self) -> tuple[str, ...]:
        return (OFF_TRACK,) * (not self.strayed <= 1) + (SILENT,) * (self.silent > MOST_SILENT)


def score(poses: Array, reference: Array, facts: Facts, ok: Array | None = None) -> Score:
    """Rows of `reference` are NaN where it is unknown. With no `ok`, every step claims to be."""
    known = np.isfinite(reference).all(axis=(1, 2))
    if known.sum() < 2:
        return Score(*[math.nan] * 5)
    ours, true = poses[known], reference[known]
    path = float(metrics.distances_along(true)[-1])
    if not np.isfinite(poses).all():
        return Score(math.inf, math.inf, math.inf, path, math.nan)

    judged = known[1:] & known[:-1]
    wrong = wrong_steps(poses, np.where(known[:, None, None], reference, np.eye(4)), facts)
    silent = (wrong if ok is None else wrong & ok[1:])[judged].mean()
    if facts.level:
        ours = true[0] @ np.linalg.inv(ours[0]) @ ours
        ours[:, 2, 3] = true[:, 2, 3]
    if facts.long and path > metrics.KITTI_LENGTHS[0]:
        drift = metrics.kitti_errors(ours, true)[0]
    else:
        drift = _drift_between_outages(ours, true, np.flatnonzero(known), facts.segment)
    farthest = np.linalg.norm(metrics.offsets_from_start(ours, true), axis=1).max()
    ate = metrics.absolute_error(ours, true)
    return Score(drift, ate, float(farthest), path, 100 * float(silent))


def _drift_between_outages(ours: Array, true: Array, numbers: Array, length: float) -> float:
    """A segment across an outage of the reference would be far longer than `length`."""
    stretches = np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers) > 1) + 1)
    drifts = np.array([metrics.segment_error(ours[s], true[s], length) for s in stretches])
    weights = np.array([len(stretch) for stretch in stretches]) * np.isfinite(drifts)
    return float(np.nan_to_num(drifts) @ weights / weights.sum()) if weights.any() else math.nan


def wrong_steps(poses: Array, reference: Array, facts: Facts) -> Array:
    """(N - 1,) whether each step is wrong by more than the reference's own error can explain."""
    ours, true = (np.linalg.inv(path[:-1]) @ path[1:] for path in (poses, reference))
    axes = slice(2 if facts.level else 3)
    metres = np.linalg.norm(ours[:, axes, 3] - true[:, axes, 3], axis=1)
    turns = Rotation.from_matrix(ours[:, :3, :3].transpose(0, 2, 1) @ true[:, :3, :3])
    floor, share, degrees = WRONG_STEP
    allowed = floor + share * np.linalg.norm(true[:, :3, 3], axis=1) + facts.step_error[0]
    wrong: Array = (metres > allowed) | (
        np.degrees(turns.magnitude()) > degrees + facts.step_error[1]
    )
    return wrong
