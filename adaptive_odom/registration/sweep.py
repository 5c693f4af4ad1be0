"""A caller's scan, checked and put in the form that the routines read."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array

MAX_POINTS = 10_000_000
MAX_POINT_TIME = 10.0  # seconds from the stamp; more is another unit or another origin
# Multiples of the golden ratio, which fall into step with no pattern of beams.
SAMPLE_POSITIONS = np.sort(np.arange(512) * 0.6180339887498949 % 1)


@dataclass(frozen=True)
class Sweep:
    points: Array  # float32 rows with x, y, z adjacent
    times: Array | None  # float32; None when the points count as simultaneous
    first_time: float  # relative to the caller's stamp, as `times` is
    duration: float
    end: float  # the instant that the pose will describe
    sample: Array  # a copy of a few hundred rows
    elevation: float = 0.0  # radians to add to every beam's

    @classmethod
    def of(cls, points: Array, stamp: float, point_times: Array | None, deskew: bool) -> Sweep:
        """Raises ValueError for what no sensor can produce. Copies only where it must."""
        rows = _rows_of(np.asarray(points))
        if not math.isfinite(stamp):
            raise ValueError(f"stamp must be a finite number of seconds, not {stamp}")
        if point_times is None:
            return cls(rows, None, 0.0, 0.0, float(stamp), sample_of(rows))
        times = np.asarray(point_times)
        if times.shape != (len(rows),):
            raise ValueError(
                f"point_times must have one entry per point, shape ({len(rows)},), "
                f"not {times.shape}"
            )
        first, last = _finite_span(times)
        if max(-first, last) > MAX_POINT_TIME:
            raise ValueError(
                f"point_times run from {first:g} to {last:g}, and must be seconds relative to stamp"
            )
        end = float(stamp) + last
        if not deskew or first == last:
            return cls(rows, None, 0.0, 0.0, end, sample_of(rows))
        return cls(rows, _as_float32(times), first, last - first, end, sample_of(rows))


def sample_of(rows: Array) -> Array:
    return rows[(SAMPLE_POSITIONS * len(rows)).astype(int)] if len(rows) else rows


def _as_float32(array: Array) -> Array:
    with np.errstate(over="ignore"):  # what overflows becomes infinite, and is filtered out
        return np.ascontiguousarray(array, np.float32)


def _rows_of(points: Array) -> Array:
    if points.ndim != 2 or points.shape[1] < 3:
        if points.size == 0:
            return np.empty((0, 3), np.float32)
        raise ValueError(f"points must have shape (N, 3) or wider, not {points.shape}")
    if points.dtype.kind not in "fiu":
        raise ValueError(f"points must be real numbers, not {points.dtype}")
    if len(points) > MAX_POINTS:
        raise ValueError(
            f"the scan has {len(points):,} points, and the limit is {MAX_POINTS:,}: "
            "thin it first, or pass single sweeps"
        )
    if points.dtype == np.float32 and points.strides[1] == 4 and 0 < points.strides[0] < 2**31:
        return points[:, :3]
    if points.flags.c_contiguous and points.shape[1] <= 4:  # a whole array converts faster
        return _as_float32(points)[:, :3]
    return _as_float32(points[:, :3])


def _finite_span(times: Array) -> tuple[float, float]:
    if len(times) == 0:
        return 0.0, 0.0
    first, last = float(times.min()), float(times.max())
    return (first, last) if math.isfinite(first + last) else _finite_span(times[np.isfinite(times)])
