"""Finds the axes that a scan does not show, and keeps their uncertainty honest."""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimator.fusion.imu import block
from adaptive_odom.estimator.fusion.state import DRIFT, IMU, POSE, State, of_imu, resized
from adaptive_odom.estimator.registration.motion import EXACT
from adaptive_odom.estimator.registration.solver import Alignment
from adaptive_odom.estimator.registration.support import NOISE_SHARE, WEAK_SHARE, principal_twists
from adaptive_odom.geometry import Array, hat

FALSE_SUPPORT = 4e-3  # the most that noise in the normals gives an axis, as a share of the fits
REAL_SUPPORT = NOISE_SHARE, 1.25 * FALSE_SUPPORT  # to go on seeing an axis, and to see it again
# An axis is blind if the scan alone fixes its points no better than this, in metres. The wider
# bound holds where real features constrain it, however vaguely, as on a plain with a few trees.
BLIND_DEVIATION, VAGUE_DEVIATION = 0.04, 0.5
UNLIKELY_MAHALANOBIS = 3.0  # per axis, which chance exceeds once in 160 times
MAJORITY = 0.5  # of the matches that constrain an axis
ROUNDING = 3e-5  # of the firmest axis's information: what exact points give a blind one
HARMLESS_DEVIATIONS = 1e-3, 0.03  # m and m/s along a blind axis: without an IMU, and with one


def blind_axes_of(
    fit: Alignment, is_adrift: bool, was_blind: bool = False, was_weak: bool = True
) -> Array:
    """Equation (7): unit twists. `is_adrift` says that the prediction was cells off at best.

    The walls of a passage that was mapped blindly repeat the scan's own pattern, and would confirm
    the guess. So there it takes more to see again than to go on seeing. `was_blind` and `was_weak`
    are of the scan before.
    """
    if not fit.support.has_weak_twist:
        return fit.blind_axes
    along_normals, displacement = fit.last["along_normals"], fit.last["displacement"]
    strengths, twists = principal_twists(fit.information[:6, :6], displacement)
    shares = ((twists @ along_normals) * twists).sum(axis=1)
    is_real = shares > REAL_SUPPORT[was_blind and not fit.support.has_two_weak_axes]
    sharp = max(BLIND_DEVIATION**-2 / displacement[0, 0], ROUNDING * strengths[-1])
    least = np.where(is_real, VAGUE_DEVIATION**-2 / displacement[0, 0], sharp)
    is_blind = strengths < least
    # Beside a lone plane, a sliver is more often matched wrongly than the prediction is far off.
    if is_blind.any() and fit.support.has_two_weak_axes and fit.mahalanobis > UNLIKELY_MAHALANOBIS:
        is_blind |= shares < WEAK_SHARE
    axes = unit_rows(twists[is_blind])
    if len(axes) == 0:
        axes = fit.blind_axes  # as a search found them
    support = fit.support
    is_bare = support.is_bare_passage and support.certain[0] < NOISE_SHARE / 2
    is_faint = support.weakest_share < FALSE_SUPPORT and not support.has_found_place
    # The rim of a map that was built blindly fits somewhere by chance, while most matches dissent.
    is_faint |= was_blind and support.has_weak_axis and support.agreements[0] < MAJORITY
    # Along an axis that has only now turned weak, the normals' noise was not taken out.
    is_sudden = not was_weak and support.has_weak_axis and support.certain[0] < NOISE_SHARE
    if len(axes) == 0 and (is_sudden or (is_adrift and (is_bare or is_faint))):
        axes = support.weakest_twist[None]
    return axes


def unobservable(state: State, blind_axes: Array) -> Array:
    """The part of the covariance that only a view along these axes could lessen.

    The axes are known only roughly, so noise would leak into them in proportion to it. What follows
    from the errors of the IMU's calibration is no part of it, and is corrected with those.
    """
    covariance = state.covariance
    blind = np.zeros((5 if state.imu else 3, len(blind_axes), len(covariance)))
    for power in range(3):
        blind[power, :, 6 * power : 6 * power + 6] = blind_axes
    rows = blind.reshape(-1, len(covariance))
    if state.imu:
        blind[3, :, of_imu(block.VELOCITY)] = blind_axes[:, :3]
        blind[4, :, of_imu(block.GRAVITY)] = blind_axes[:, :3] @ state.imu.pose[:3, :3].T
    if state.imu and len(covariance) == IMU.stop:  # the IMU has predicted the motion
        known = slice(IMU.start + block.GRAVITY.stop, IMU.stop)
        rows[:, known] = -np.linalg.solve(covariance[known, known], covariance[known] @ rows.T).T
    shared = rows @ covariance
    spread = shared @ rows.T + HARMLESS_DEVIATIONS[bool(state.imu)] ** 2 * np.eye(len(rows))
    part: Array = shared.T @ np.linalg.solve(spread, shared)
    return part


def anchored(state: State, blind_axes: Array) -> State:
    """Equation (12). What is mapped from a guessed pose shares its error, and so will measure the
    motion since then, and not the position.
    """
    guessed, moved = projector(blind_axes), np.eye(len(state.covariance))
    moved[POSE, POSE] -= guessed
    moved[DRIFT, POSE] = guessed
    if imu := state.imu:
        rotation = imu.pose[:3, :3]
        moved[of_imu(POSE), POSE] = -guessed
        moved[of_imu(block.VELOCITY), POSE] = hat(imu.velocity @ rotation) @ guessed[3:]
        moved[of_imu(block.GRAVITY), POSE] = hat(imu.gravity) @ rotation @ guessed[3:]
    return state.mapped(moved, resized(EXACT**2 * np.eye(6), len(moved)))


def projector(axes: Array) -> Array:
    """6x6: onto the span of these twists."""
    onto: Array = axes.T @ np.linalg.solve(axes @ axes.T, axes)
    return onto


def unit_rows(twists: Array) -> Array:
    rows: Array = twists / np.linalg.norm(twists, axis=1, keepdims=True)
    return rows
