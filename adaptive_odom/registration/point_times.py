"""Finds where a sweep begins and ends, although some of its point times may be wrong."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array

# Multiples of the golden ratio, which fall into step with no pattern of beams.
SAMPLE_POSITIONS = np.sort(np.arange(512) * 0.6180339887498949 % 1)
CORE = 0.1  # this share of the times, at each end, may be strays
# How far from the core a time can belong to the sweep: in widths of the core, and in seconds.
CORE_WIDTHS, USUAL_SWEEP = 3.0, 0.1
MARGIN = 0.05  # of the sweep: how far its true ends usually are, at most, from a sample's
MOST_STRAGGLERS = 16  # more times than this past the margin are a thin part of the sweep


class Span(NamedTuple):
    first: float
    last: float
    has_strays: bool = False  # times that are finite, but lie outside


def sample_rows(count: int) -> Array:
    if count <= len(SAMPLE_POSITIONS):
        return np.arange(count)
    return (SAMPLE_POSITIONS * count).astype(np.intp)


def span_of(times: Array, usual_duration: float = 0.0) -> Span:
    """Reads only the extremes if they are as far apart as usual, and next only a sample."""
    first, last = float(times.min()), float(times.max())
    if abs(last - first - usual_duration) <= MARGIN * usual_duration:
        return Span(first, last)
    if not math.isfinite(first + last):
        finite = times[np.isfinite(times)]
        return span_of(finite, usual_duration) if len(finite) else Span(0.0, 0.0)
    ordered = np.sort(times[sample_rows(len(times))])
    skipped = int(CORE * len(ordered))
    core_first, core_last = float(ordered[skipped]), float(ordered[-1 - skipped])
    slack = max(CORE_WIDTHS * (core_last - core_first), USUAL_SWEEP)
    earliest, latest = core_first - slack, core_last + slack
    begin, end = ordered.searchsorted((earliest, latest)).tolist()
    spare = min(MOST_STRAGGLERS * len(ordered) // len(times) + 1, skipped)
    low, high = float(ordered[begin + spare]), float(ordered[max(end - 1 - spare, begin + spare)])
    margin = MARGIN * (high - low)
    if low - margin <= first and last <= high + margin:
        return Span(first, last)

    near = times[(times >= earliest) & (times <= latest)]
    early, late = near < low - margin, near > high + margin
    stragglers = (early & (early.sum() <= MOST_STRAGGLERS)) | (
        late & (late.sum() <= MOST_STRAGGLERS)
    )
    kept = near[~stragglers]
    return Span(float(kept.min()), float(kept.max()), len(near) < len(times))
