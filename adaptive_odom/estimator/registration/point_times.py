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
# Times past the margin are dropped, unless they are more than this number or share.
MOST_STRAGGLERS, STRAGGLER_SHARE = 16, 1e-3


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
    begin, end = ordered.searchsorted(earliest), ordered.searchsorted(latest, "right")
    most_stragglers = min(MOST_STRAGGLERS, int(STRAGGLER_SHARE * len(times)))
    spare = min(most_stragglers, 1)  # the sample may have hit one
    low, high = float(ordered[begin + spare]), float(ordered[end - 1 - spare])
    margin = MARGIN * (high - low)
    if low - margin <= first and last <= high + margin:
        return Span(first, last)

    near = times[(times >= earliest) & (times <= latest)]
    wanted = np.ones(len(near), bool)
    for past in (near < low - margin, near > high + margin):
        if np.count_nonzero(past) <= most_stragglers:
            wanted &= ~past
    kept = near[wanted]
    return Span(float(kept.min()), float(kept.max()), len(near) < len(times))
