"""Errors of a trajectory. Poses are (N, 4, 4) arrays whose rows match the reference's.

A figure that the path is too short for is NaN.
"""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array

KITTI_LENGTHS = range(100, 801, 100)
KITTI_STRIDE = 10  # the benchmark starts a segment at every tenth scan


def distances_along(poses: Array) -> Array:
    """Metres travelled up to each pose."""
    steps = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
    return np.concatenate([[0.0], np.cumsum(steps)])[: len(poses)]


def steps_of(poses: Array) -> Array:
    """(N - 1, 3) translations from each pose to the next, along the former's axes."""
    steps: Array = (np.linalg.inv(poses[:-1]) @ poses[1:])[:, :3, 3]
    return steps


def segment_error(poses: Array, reference_poses: Array, length: float) -> float:
    """Mean translation error, in percent of `length`, over all segments of that length."""
    errors = _segment_errors(poses, reference_poses, length, stride=1)
    return 100 * _mean(_translations(errors)) / length


def kitti_errors(poses: Array, reference_poses: Array) -> tuple[float, float]:
    """The KITTI odometry benchmark's means over 100-800 m: percent, and degrees per 100 m."""
    translations, rotations = [], []
    for length in KITTI_LENGTHS:
        errors = _segment_errors(poses, reference_poses, length, KITTI_STRIDE)
        translations.append(_translations(errors) / length)
        rotations.append(_degrees(errors) / length)
    return 100 * _mean(np.concatenate(translations)), 100 * _mean(np.concatenate(rotations))


def relative_errors(poses: Array, reference_poses: Array) -> tuple[float, float]:
    """RPE: the RMS error of the step between consecutive poses, in metres and degrees."""
    starts = np.arange(len(poses) - 1)
    errors = _motion_errors(poses, reference_poses, starts, starts + 1)
    return _rms(_translations(errors)), _rms(_degrees(errors))


def absolute_error(poses: Array, reference_poses: Array) -> float:
    """ATE: the RMS distance in metres after the best rigid alignment of the positions."""
    moved = best_alignment(poses, reference_poses) @ poses
    return _rms(np.linalg.norm(moved[:, :3, 3] - reference_poses[:, :3, 3], axis=1))


def best_alignment(poses: Array, reference_poses: Array) -> Array:
    """The rigid T_reference_ours that brings the positions closest (Kabsch)."""
    ours, theirs = poses[:, :3, 3], reference_poses[:, :3, 3]
    left, _, right = np.linalg.svd((theirs - theirs.mean(axis=0)).T @ (ours - ours.mean(axis=0)))
    alignment = np.eye(4)
    alignment[:3, :3] = left @ np.diag([1, 1, np.sign(np.linalg.det(left @ right))]) @ right
    alignment[:3, 3] = theirs.mean(axis=0) - alignment[:3, :3] @ ours.mean(axis=0)
    return alignment


def offsets_from_start(poses: Array, reference_poses: Array) -> Array:
    """(N, 3) position errors along the reference's axes, when the first poses coincide."""
    moved = reference_poses[0] @ np.linalg.inv(poses[0]) @ poses
    offsets: Array = moved[:, :3, 3] - reference_poses[:, :3, 3]
    return offsets


def horizontal_error(poses: Array, reference_poses: Array) -> float:
    """Das and Gross's horizontal RMS in metres: the error in x and y, from a common start."""
    return _rms(np.linalg.norm(offsets_from_start(poses, reference_poses)[:, :2], axis=1))


def jitter(poses: Array) -> float:
    """RMS change, in metres, of the step from one scan to the next. Needs no reference."""
    return _rms(np.linalg.norm(np.diff(steps_of(poses), axis=0), axis=1))


def _segment_errors(poses: Array, reference_poses: Array, length: float, stride: int) -> Array:
    """A segment ends at the first pose more than `length` along the reference, as in KITTI."""
    travelled = distances_along(reference_poses)
    starts = np.arange(0, len(travelled), stride)
    ends = np.searchsorted(travelled, travelled[starts] + length, side="right")
    complete = ends < len(travelled)
    return _motion_errors(poses, reference_poses, starts[complete], ends[complete])


def _motion_errors(poses: Array, reference_poses: Array, starts: Array, ends: Array) -> Array:
    if len(poses) != len(reference_poses):
        raise ValueError(f"{len(poses)} poses do not match {len(reference_poses)} reference poses")
    ours, theirs = (np.linalg.inv(p[starts]) @ p[ends] for p in (poses, reference_poses))
    errors: Array = np.linalg.inv(theirs) @ ours
    return errors


def _translations(transforms: Array) -> Array:
    lengths: Array = np.linalg.norm(transforms[:, :3, 3], axis=1)
    return lengths


def _degrees(transforms: Array) -> Array:
    # The trace alone loses half the digits of a small angle.
    rotations = transforms[:, :3, :3]
    sines = np.linalg.norm(rotations - rotations.transpose(0, 2, 1), axis=(1, 2)) / math.sqrt(8)
    angles: Array = np.degrees(np.arctan2(sines, (np.trace(rotations, axis1=1, axis2=2) - 1) / 2))
    return angles


def _mean(values: Array) -> float:
    return float(values.mean()) if len(values) else math.nan


def _rms(values: Array) -> float:
    return math.sqrt(_mean(values**2))
