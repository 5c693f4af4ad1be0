"""Keeps a sensor's recent samples in order of time, whatever order they come in."""

from __future__ import annotations

import array
import math
from itertools import pairwise

import numpy as np

from adaptive_odom.geometry import Array

HISTORY = 25.0  # seconds kept behind the newest scan
FOREIGN_LEAD = 60.0  # seconds; samples that begin further ahead than this are on another clock
MOST_DISORDER = 1.0  # seconds; a stamp further back than this means that the clock was set back
LIVE_SCANS = 3  # in a row, each with new samples
MOST_PENDING = 2**20  # samples that wait while no scan comes
LARGEST_READING = 1e6  # beyond any unit in use, and far from overflow
_WIDTH = 7


class Samples:
    """Rows of a stamp and six readings, which are taken to vary linearly between the stamps."""

    def __init__(self) -> None:
        self._pending = array.array("d")
        self._stamps, self._readings = np.zeros(0), np.zeros((0, 6))
        self._first = self._end = 0
        self.newest_given: float | None = None  # the stamp of the last sample, as it came
        self._now, self._scans_heard = -math.inf, 0
        self._newest_before: float | None = None
        self.invalid = False  # whether samples were not finite, at the last `tidy` that got any

    @property
    def stamps(self) -> Array:
        return self._stamps[self._first : self._end]

    @property
    def readings(self) -> Array:
        return self._readings[self._first : self._end]

    @property
    def is_live(self) -> bool:
        """Whether samples still come, whatever their stamps."""
        return self._scans_heard >= LIVE_SCANS

    def add(self, stamp: float, readings: list[float]) -> None:
        self._pending.extend([stamp, *readings])
        self.newest_given = stamp
        if len(self._pending) > _WIDTH * MOST_PENDING:
            del self._pending[: _WIDTH * MOST_PENDING // 2]

    def tidy(self, now: float) -> None:
        """File the samples that have come, and drop those that no scan from now on can use."""
        if now > self._now:
            fresh = self.newest_given != self._newest_before
            self._scans_heard = self._scans_heard + 1 if fresh else 0
            self._now, self._newest_before = now, self.newest_given
        if self._pending:
            rows = np.array(self._pending).reshape(-1, _WIDTH)
            del self._pending[:]
            self._file(self._valid(rows))
        self._first += int(self.stamps.searchsorted(now - HISTORY))
        if self._first < self._end and self._stamps[self._first] > now + FOREIGN_LEAD:
            self._first = self._end

    def around(self, begin: float, end: float) -> tuple[Array, Array]:
        """The stamps and readings of this span, with the nearest on either side."""
        stamps = self.stamps
        first, last = stamps.searchsorted((begin, end)).tolist()
        chosen = slice(max(first - 1, 0), last + 1)
        return stamps[chosen], self.readings[chosen]

    def _valid(self, rows: Array) -> Array:
        self.invalid = not (
            np.abs(rows[:, 1:]).max() < LARGEST_READING and math.isfinite(np.abs(rows[:, 0]).max())
        )
        if self.invalid:
            rows = rows[(np.abs(rows[:, 1:]) < LARGEST_READING).all(1) & np.isfinite(rows[:, 0])]
        return rows

    def _file(self, rows: Array) -> None:
        if len(rows) == 0:
            return
        stamps = rows[:, 0]
        follows = self._first == self._end or stamps[0] > self._stamps[self._end - 1]
        if not (follows and (stamps[1:] > stamps[:-1]).all()):
            rows = self._merged(rows)
        if self._end + len(rows) > len(self._stamps):
            self._make_room(len(rows))
        added = slice(self._end, self._end + len(rows))
        self._stamps[added], self._readings[added] = rows[:, 0], rows[:, 1:]
        self._end += len(rows)

    def _merged(self, rows: Array) -> Array:
        """Takes back the filed samples that these overlap, and sorts all, one to a stamp."""
        kept = int(self.stamps.searchsorted(rows[:, 0].min()))
        overlapped = np.column_stack([self.stamps[kept:], self.readings[kept:]])
        self._end = self._first + kept
        rows = np.vstack([overlapped[overlapped[:, 0] < rows[:, 0].max() + MOST_DISORDER], rows])
        stamps, groups, counts = np.unique(rows[:, 0], return_inverse=True, return_counts=True)
        sums = np.zeros((len(stamps), 6))
        np.add.at(sums, groups, rows[:, 1:])
        return np.column_stack([stamps, sums / counts[:, None]])

    def _make_room(self, more: int) -> None:
        stamps, readings = self.stamps, self.readings
        size = 2 * (len(stamps) + more)
        self._stamps, self._readings = np.zeros(size), np.zeros((size, 6))
        self._first, self._end = 0, len(stamps)
        self._stamps[: self._end], self._readings[: self._end] = stamps, readings


def integrals(stamps: Array, readings: Array, times: Array) -> Array:
    """The readings' integral up to each of `times`. Beyond the ends, the nearest one is held."""
    spans = np.diff(stamps)[:, None]
    sums, slopes = np.zeros_like(readings), np.zeros_like(readings)
    np.cumsum((readings[1:] + readings[:-1]) * (spans / 2), axis=0, out=sums[1:])
    slopes[:-1] = np.diff(readings, axis=0) / spans
    before = np.maximum(stamps.searchsorted(times, "right") - 1, 0)
    since = (times - stamps[before])[..., None]
    found: Array = sums[before] + since * (
        readings[before] + np.maximum(since, 0.0) / 2 * slopes[before]
    )
    return found


def distances(stamps: Array, times: Array) -> Array:
    """From each of `times` to the nearest stamp."""
    after = stamps.searchsorted(times)
    later, earlier = stamps.take(after, mode="clip"), stamps.take(after - 1, mode="clip")
    nearest: Array = np.minimum(np.abs(later - times), np.abs(times - earlier))
    return nearest


def longest_silence(stamps: Array, begin: float, end: float) -> float:
    """The greatest distance from a time in this span to the nearest of the stamps around it."""
    if len(stamps) == 0:
        return math.inf
    times = stamps.tolist()
    # Between two stamps it is greatest in the middle, or else where the span ends.
    gaps = (min((b - a) / 2, end - a, b - begin) for a, b in pairwise(times))
    return float(max(times[0] - begin, end - times[-1], 0.0, *gaps))
