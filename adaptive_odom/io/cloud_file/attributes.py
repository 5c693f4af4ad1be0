"""Tells from its values whether a column holds intensities or times."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.time_field import UNITS_PER_SECOND

# Narrower than for a named field, as degrees (0.36 "s" in ms) and radians also rise with time.
SWEEPS = (0.02, 0.25)  # s
FEWEST_ROWS = 32  # fewer show no pattern
BRIGHTEST = 65_535
AGREEMENT = 0.9


def is_intensity(column: Array) -> bool:
    return bool(((column == 0) | ((column > 1e-9) & (column <= BRIGHTEST))).mean() > AGREEMENT)


def is_time(column: Array, x: Array, y: Array) -> bool:
    """Whether it spans a sweep in some unit, and rises with the rows or with the azimuth."""
    with np.errstate(all="ignore"):
        usable = np.isfinite(column + x + y) & ((x != 0) | (y != 0))
    times = column[usable].astype(float)
    if len(times) < FEWEST_ROWS:
        return False
    span, counts = _start_and_span(times)[1], (np.diff(times) == 1).mean() > 0.5
    units = [unit for unit in UNITS_PER_SECOND.values() if SWEEPS[0] <= span / unit <= SWEEPS[1]]
    # Ring and point numbers are whole, and would pass for ms and us.
    if not units or (are_whole(times) and (units[0] < 10**6 or counts)):
        return False
    return rises(times) or follows_azimuth(times, x[usable], y[usable])


def rises(values: Array) -> bool:
    steps = np.diff(values)
    moves = steps[steps != 0]
    return bool(len(moves) >= FEWEST_ROWS // 2 and (moves > 0).mean() > AGREEMENT)


def follows_azimuth(values: Array, x: Array, y: Array) -> bool:
    """Whether the values run through their span once in a turn."""
    start, span = _start_and_span(values)
    if not span > 0:
        return False
    azimuth, phase = np.arctan2(y, x), 2 * np.pi * (values - start) / span
    if abs(np.exp(1j * phase).mean()) > AGREEMENT / 2:
        return False  # values that bunch agree with any narrow view
    return any(abs(np.exp(1j * (azimuth + way * phase)).mean()) > AGREEMENT for way in (1, -1))


def are_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())


def _start_and_span(values: Array) -> tuple[float, float]:
    low, high = np.quantile(values, [0.01, 0.99])  # a few times may be corrupt
    return low, (high - low) / 0.98
