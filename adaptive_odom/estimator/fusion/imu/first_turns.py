"""What the gyro shows of a map's first two sweeps, before the filter has begun."""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimator.fusion.imu.grid import PHASES
from adaptive_odom.estimator.fusion.imu.state import Calibration
from adaptive_odom.estimator.fusion.samples import Samples, integrals, longest_silence
from adaptive_odom.estimator.registration.ripple import Ripple

LONGEST_SILENCE = 0.02  # seconds
LEAST_ANGLE = 1e-3  # rad; a smaller ripple does not show in the fit of two scans


def first_ripples(
    samples: Samples, calibration: Calibration, ends: tuple[float, float], duration: float
) -> tuple[Ripple, Ripple] | None:
    """How the sweeps that end at these times differ from a steady turn from one end to the other.

    The gyro's bias drops out of that. None if samples are missing, or the turn is about steady.
    """
    times = np.add.outer(ends, duration * PHASES) + calibration.clock_offset
    stamps, readings = samples.around(times[0, 0], times[1, -1])
    if longest_silence(stamps, times[0, 0], times[1, -1]) > LONGEST_SILENCE:
        return None
    turned = integrals(stamps, readings[:, :3], times) @ calibration.T_lidar_imu[:3, :3].T
    steady = (turned[1, -1] - turned[0, -1]) / (ends[1] - ends[0])
    turns = calibration.gyro_scale * (turned - turned[:, -1:] - np.outer(duration * PHASES, steady))
    first, second = (Ripple(np.hstack([np.zeros_like(turn), turn]), duration) for turn in turns)
    return (first, second) if max(first.angle, second.angle) > LEAST_ANGLE else None
