"""Integrates the samples from one scan to the next, with the derivatives by every error.

The loop is in compute/native/cpu/strapdown.cpp: in NumPy it took a fifth of a whole scan's time.
It runs on the host for both back ends, as the rest of the filter does.
"""

from __future__ import annotations

import ctypes
import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.compute.cpu import _library
from adaptive_odom.estimator.fusion.imu.grid import fit_weights, grid_times
from adaptive_odom.estimator.fusion.imu.state import CLOCK, KINEMATIC, SIZE, InertialState
from adaptive_odom.estimator.registration.ripple import NODES
from adaptive_odom.geometry import Array

LEAST_SMOOTHING = 0.005  # seconds
# Where the members of the C++ `Result` end, in doubles.
_ROTATION, _POSITION, _VELOCITY, _RATES, _RIPPLE, _KINEMATIC, _MOTION = np.cumsum(
    [9, 3, 3, 12, 6 * NODES, KINEMATIC * SIZE, 18 * SIZE]
).tolist()
_STEADY = np.eye(SIZE)[KINEMATIC:].ravel()  # the other errors stay as they are


class Integrated(NamedTuple):
    pose: Array
    velocity: Array
    rates: Array  # (12,) of the polynomial that fits the sweep
    ripple: Array  # (NODES, 6): what that leaves
    jacobian: Array  # (SIZE + 18, SIZE): of the new state's error and the Motion's, by the old


def smoothing_of(state: InertialState) -> float:
    """The readings' slope tells of the clock's offset only over the span that is in doubt."""
    return max(math.sqrt(state.covariance[CLOCK, CLOCK]), LEAST_SMOOTHING)


def integrate(
    state: InertialState, stamps: Array, readings: Array, elapsed: float, span: float, timed: bool
) -> Integrated:
    """Over `elapsed` seconds, whose last `span` are the sweep. Needs at least one sample."""
    pose, mount = state.pose, state.T_lidar_imu
    scalars = state.gyro_scale, state.accel_scale, state.stamp + state.clock_offset
    vectors = pose[:3, 3], state.velocity, state.gravity, mount[:3, 3], state.biases
    start = np.concatenate(
        [pose[:3, :3], mount[:3, :3], *vectors, scalars, smoothing_of(state)], None
    )
    times, result = grid_times(elapsed, span), np.empty(_MOTION)
    _library().integrate_imu(
        start.tobytes(),
        stamps.tobytes(),
        readings.tobytes(),
        len(stamps),
        times.tobytes(),
        len(times),
        fit_weights(span, timed).tobytes(),
        ctypes.byref(ctypes.c_double.from_buffer(result.data)),
    )
    pose = pose.copy()
    pose[:3, :3], pose[:3, 3] = result[:_ROTATION].reshape(3, 3), result[_ROTATION:_POSITION]
    jacobian = np.concatenate([result[_RIPPLE:_KINEMATIC], _STEADY, result[_KINEMATIC:]])
    return Integrated(
        pose,
        result[_POSITION:_VELOCITY],
        result[_VELOCITY:_RATES],
        result[_RATES:_RIPPLE].reshape(NODES, 6),
        jacobian.reshape(-1, SIZE),
    )
