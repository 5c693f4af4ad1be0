"""Faults that show in the samples alone: gaps, spikes, clipping and the accelerometer's unit."""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimator.fusion.imu.block import G, ImuBlock
from adaptive_odom.estimator.fusion.samples import Samples, distances, integrals
from adaptive_odom.geometry import Array

LONGEST_SILENCE = 0.12  # seconds from the nearest sample; past that the scans alone predict better
FREE_SILENCE = 0.012  # seconds: interpolating over less adds no noise
CHANGE_TIME = 0.05  # seconds in which a reading changes by as much as it has lately varied
LEAST_CHANGE = np.array([0.03, 0.3])  # rad/s and m/s^2
LEAST_RANGE = np.repeat([0.5, 1.2 * G], 3)  # no IMU clips below these
MOST_RANGE = np.repeat([70.0, 50 * G], 3)  # nor measures beyond these
SPIKE = 5.0  # rad/s from one sample to the next
ACCEL_UNITS = (1.0, G, G / 1000)  # m/s^2, g and mg
GRAVITY_SPREAD = 1.5  # the factor by which a platform's specific force mostly stays near gravity
UNIT_SECONDS = 3.0
MOST_OFFSET, FOREIGN_OFFSET = 0.2, 0.25  # seconds: what is promised, and where the search ends


def bridging_noise(block: ImuBlock, stamps: Array, readings: Array, times: Array) -> Array:
    """(steps, 2): squared noise densities that stand for the samples missing between `times`."""
    silence = np.maximum(distances(stamps, (times[1:] + times[:-1]) / 2) - FREE_SILENCE, 0.0)
    variances = (readings * block.scales).var(axis=0).reshape(2, 3).max(axis=1) + LEAST_CHANGE**2
    # An error that lasts for twice the silence, and is twice the variance once it is unrelated.
    densities: Array = (4 * silence * np.minimum(silence / CHANGE_TIME, 1.0))[:, None] * variances
    return densities


def despiked(block: ImuBlock, readings: Array) -> Array:
    """A sample whose rates leap away from both neighbours' is corrupt, and gets their mean."""
    leaps = np.abs(readings[1:, :3] - readings[:-1, :3]) > (spike := SPIKE / block.gyro_scale)
    if not leaps.any():
        return readings
    is_calm = np.abs(readings[2:, :3] - readings[:-2, :3]) < spike / 2
    spikes, mended = np.flatnonzero((leaps[1:] & leaps[:-1] & is_calm).any(axis=1)), readings.copy()
    mended[spikes + 1] = (readings[spikes] + readings[spikes + 2]) / 2
    return mended


def extended(stamps: Array, readings: Array, end: float) -> tuple[Array, Array]:
    """With a made-up sample at `end`, if they stop short of it: the trend of the last few."""
    if end - stamps[-1] < FREE_SILENCE:
        return stamps, readings
    recent = slice(int(stamps.searchsorted(stamps[-1] - CHANGE_TIME)), None)
    times = stamps[recent] - stamps[-1]
    times -= times.mean()
    if len(times) < 3:
        return stamps, readings
    ahead = end - stamps[-1] + times[-1]
    weights = 1 / len(times) + times * ahead / (times @ times)
    return np.append(stamps, end), np.vstack([readings, weights @ readings[recent]])


def why_out_of_range(block: ImuBlock, readings: Array) -> str:
    """Empty unless readings are absurd, or three in a row rest at what may be the range's end."""
    sizes = np.abs(readings)
    peaks = sizes.max(axis=0)
    in_si = peaks * block.scales
    if (in_si > MOST_RANGE).any():
        return "its readings are beyond any IMU's range: are they in rad/s and m/s^2?"
    if (in_si < LEAST_RANGE).all():
        return ""
    at_peak = sizes == peaks
    clipped = (at_peak[2:] & at_peak[1:-1] & at_peak[:-2]).any(axis=0) & (in_si > LEAST_RANGE)
    # A simulator without noise repeats all its readings, and a slow driver whole samples.
    if not clipped.any() or (readings[1:] == readings[:-1]).all(axis=1).any():
        return ""
    return f"the {'gyro' if clipped[:3].any() else 'accelerometer'} is saturated"


def accel_unit(samples: Samples, end: float) -> tuple[float, Array]:
    """The m/s^2 per unit sent, or zero if gravity shows in no unit; and the last mean reading."""
    stamps, readings = samples.around(end - UNIT_SECONDS, end)
    begin = min(max(stamps[0], end - UNIT_SECONDS), end - 0.1)
    times = np.linspace(begin, end, round((end - begin) / 0.1) + 1)
    means = np.diff(integrals(stamps, readings, times)[:, 3:], axis=0) / (times[1] - times[0])
    sizes = np.linalg.norm(means, axis=1) / G
    for unit in ACCEL_UNITS:
        near = (sizes * unit < GRAVITY_SPREAD) & (sizes * unit > 1 / GRAVITY_SPREAD)
        if near.mean() > 0.5:
            return unit, means[-1]
    return 0.0, means[-1]


def why_silent(samples: Samples, begin: float, end: float) -> str:
    """For a span, on the IMU's clock, that has no samples or too few."""
    if samples.invalid:
        return "its samples are not finite"
    newest = samples.newest_given
    if newest is not None and samples.is_live and abs(newest - end) > FOREIGN_OFFSET:
        return (
            f"its stamps are {newest - end:+.3g} s from the scans': put both on one clock, "
            f"to within {MOST_OFFSET:g} s"
        )
    return f"samples are missing from the last {end - begin:.2f} s"
