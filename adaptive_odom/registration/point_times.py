"""Finds where a sweep begins and ends, although some of its point times may be wrong."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array

CORE = 0.1  # this share of the times, at each end, may be strays
# How far from the core a time can belong to the sweep: in widths of the core, and in seconds.
CORE_WIDTHS, USUAL_SWEEP = 3.0, 0.1
MARGIN = 0.05  # of the sweep: how far its true ends usually are, at most, from a sample's
MOST_STRAGGLERS = 16  # more times than this past the margin are a thin part of the sweep


class Span(NamedTuple):
    first: float
    last: float
    has_strays: bool = False  # times that are finite, but lie outside


def span_of(times: Array, sample_rows: Array) -> Span:
    """Reads only a sample and the extremes, unless those are far apart."""
    first, last = float(times.min()), float(times.max())
    if not math.isfinite(first + last):
        finite = times[np.isfinite(times)]
        return _span_among(finite, np.sort(finite)) if len(finite) else Span(0.0, 0.0)
    sample = times[sample_rows]
    sample.sort()
    return _span_among(times, sample, (first, last))


def _span_among(times: Array, ordered: Array, extremes: tuple[float, float] | None = None) -> Span:
    """`ordered` is a sorted sample of the finite `times`."""
    first, last = extremes or (float(ordered[0]), float(ordered[-1]))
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
