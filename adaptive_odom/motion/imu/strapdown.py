"""Integrates the samples from one scan to the next, with the derivatives by every error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array, hat
from adaptive_odom.motion.imu import state as at
from adaptive_odom.motion.imu.grid import BASIS, FIT, fit_weights, grid_times
from adaptive_odom.motion.imu.state import SIZE, InertialState
from adaptive_odom.motion.ripple import NODES
from adaptive_odom.motion.rotations import hats, rotation_vectors, rotations_by
from adaptive_odom.motion.samples import integrals

LEAST_SMOOTHING = 0.005  # seconds


class Integrated(NamedTuple):
    pose: Array
    velocity: Array
    rates: Array  # (12,) of the polynomial that fits the sweep
    ripple: Array  # (NODES, 6): what that leaves
    jacobian: Array  # (SIZE + 18, SIZE): of the new state's error and the Motion's, by the old


def smoothing_of(state: InertialState) -> float:
    return max(math.sqrt(state.covariance[at.CLOCK, at.CLOCK]), LEAST_SMOOTHING)


def integrate(
    state: InertialState, stamps: Array, readings: Array, elapsed: float, span: float, timed: bool
) -> Integrated:
    times, half = grid_times(elapsed, span), smoothing_of(state)
    dt = np.diff(times)[:, None]
    stamps = stamps - (state.stamp + state.clock_offset)
    sums = np.diff(integrals(stamps, readings, times + np.array([[0.0], [half], [-half]])), axis=1)
    mount, lever = state.T_lidar_imu[:3, :3], state.T_lidar_imu[:3, 3]
    sums *= state.scales
    raw = (sums[0].reshape(-1, 3) @ mount.T).reshape(-1, 6)
    steps = raw - dt * (state.biases.reshape(2, 3) @ mount.T).ravel()
    by_clock = ((sums[1] - sums[2]).reshape(-1, 3) @ mount.T).reshape(-1, 6) / (2 * half)
    R0 = state.pose[:3, :3]
    R = np.concatenate([R0[None], rotations_by(steps[:, :3])])
    shift = 1
    while shift < len(R):
        R[shift:] = R[:-shift] @ R[shift:]
        shift *= 2
    mid = (R[1:] + R[:-1]) / 2
    gained = (mid @ steps[:, 3:, None])[:, :, 0]

    def total(first, parts):
        return np.cumsum(np.concatenate([first[None], parts]), axis=0)

    v = total(state.velocity, gained + dt * state.gravity)
    p = total(state.pose[:3, 3], (v[1:] + v[:-1]) / 2 * dt) - (R - R0) @ lever
    dt3 = dt[:, :, None]
    inputs = np.zeros((2, len(dt), 3, SIZE))
    for i, (bias, scale) in enumerate(
        ((at.GYRO_BIAS, at.GYRO_SCALE), (at.ACCEL_BIAS, at.ACCEL_SCALE))
    ):
        part = slice(3 * i, 3 * i + 3)
        inputs[i, :, :, bias] = -dt3 * mount
        inputs[i, :, :, at.MOUNT] = -hats(steps[:, part])
        inputs[i, :, :, at.CLOCK] = by_clock[:, part]
        inputs[i, :, :, scale] = raw[:, part]
    inputs = mid @ inputs
    inputs[1, :, :, at.TILT] = -dt3 * hat(state.gravity)
    first = R0 @ np.eye(SIZE)[:9].reshape(3, 3, SIZE)
    dphi = total(first[1], inputs[0])
    dv = total(first[2], inputs[1] - hats(gained) @ (dphi[1:] + dphi[:-1]) / 2)
    dp = (
        total(first[0] - hat(R0 @ lever) @ first[1], (dv[1:] + dv[:-1]) / 2 * dt3)
        + hats(R @ lever) @ dphi
    )
    dp[:, :, at.LEVER] -= R - R0
    R1 = R[-1]
    moves = np.concatenate([R1.T @ dp[-NODES:], R1.T @ dphi[-NODES:]], axis=1)
    jacobian = np.eye(SIZE + 18, SIZE)
    jacobian[:6], jacobian[6:9] = moves[-1], R1.T @ dv[-1]
    weights = fit_weights(span, timed)
    turns, shifts = rotation_vectors(R1.T @ R[-NODES:]), (p[-NODES:] - p[-1]) @ R1
    cross = hats(turns)
    once = cross @ shifts[:, :, None]
    path = np.hstack([shifts + (cross @ once / 12 - once / 2)[:, :, 0], turns])
    # A correction moves each pose of the sweep in its own frame, about where it is.
    moves[:, :3] += hats(shifts) @ (moves[-1, 3:] + moves[:, 3:]) / 2
    jacobian[SIZE:] = (weights @ moves.reshape(NODES, -1)).reshape(18, SIZE)
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = 1.5 * R1 - 0.5 * R1 @ R1.T @ R1, p[-1]
    ripple = path - BASIS[:, 1:] @ (FIT[1:] @ path)
    return Integrated(pose, v[-1], (weights[1:] @ path).ravel(), ripple, jacobian)
