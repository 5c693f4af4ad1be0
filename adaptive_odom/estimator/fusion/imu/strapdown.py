"""Integrates the samples from one scan to the next, with the derivatives by every error.

The loop is in compute/native/host/strapdown.cpp: in NumPy it took a fifth of a whole scan's time.
It runs on the host for both back ends, as the rest of the filter does.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.compute.host import HostStruct
from adaptive_odom.estimator.fusion.imu.block import SIZE, ImuBlock
from adaptive_odom.estimator.registration.ripple import NODES
from adaptive_odom.geometry import Array

LEAD_IN_STEP = 0.01  # seconds, between the last scan and this sweep's start
PHASES = np.linspace(-1.0, 0.0, NODES)
# Of a sweep that lasts one second: pose, twist and the twist's derivative at its end.
FIT = np.linalg.pinv(np.array([np.ones(NODES), PHASES, PHASES**2 / 2]).T)


class Integrated(NamedTuple):
    pose: Array
    velocity: Array
    rates: Array  # (12,) of the polynomial that fits the sweep
    ripple: Array  # (NODES, 6): what that leaves
    jacobian: Array  # (SIZE + 18, SIZE): of the new state's error and the Motion's, by the old


def grid_times(elapsed: float, span: float) -> Array:
    """Seconds since the last scan. The last NODES cover the sweep; they may begin before zero."""
    steps = max(math.ceil(abs(elapsed - span) / LEAD_IN_STEP), 1)
    lead_in = np.arange(steps) * ((elapsed - span) / steps)
    return np.concatenate([lead_in, elapsed + span * PHASES])


@functools.lru_cache(maxsize=4)
def fit_weights(span: float, timed: bool) -> Array:
    """(3, NODES). A scan without point times shows the pose at its stamp, and no fit of it."""
    weights: Array = FIT / np.array([[1.0], [span], [span * span]])
    if not timed:
        weights[0] = PHASES == 0
    return weights


def integrate(
    imu: ImuBlock, stamps: Array, readings: Array, smoothing: float, times: Array, fit: Array
) -> Integrated:
    """Needs at least one sample. The readings' slope is taken over `smoothing` to either side."""
    samples = stamps.tobytes(), readings.tobytes(), len(stamps)
    step = HostStruct(
        "Strapdown",
        pose=imu.pose,
        mount=imu.T_lidar_imu,
        velocity=imu.velocity,
        gravity=imu.gravity,
        biases=imu.biases.reshape(2, 3),
        scales=(imu.gyro_scale, imu.accel_scale),
        time=imu.stamp + imu.clock_offset,
        smoothing=smoothing,
        fit=fit,
    ).run("integrate_imu", *samples, times.tobytes(), len(times))
    ripple, jacobian = step["ripple"].reshape(NODES, 6), step["jacobian"].reshape(-1, SIZE)
    return Integrated(step["pose"], step["velocity"], step["rates"].ravel(), ripple, jacobian)
