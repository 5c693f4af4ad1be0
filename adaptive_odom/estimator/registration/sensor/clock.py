"""Estimates when scans were taken, if their stamps only say when they arrived.

A scanner turns steadily. Uneven intervals may be true, as scans get dropped. But none is far
shorter than a sweep, so where such intervals recur, the stamps are smoothed by a phase-locked loop.
"""

from __future__ import annotations

from collections import deque
from statistics import median

MEMORY = 200  # scans
FEWEST_FAULTS = 2  # within the memory
# An interval is impossible below this share of the sweep, or without point times of the usual one.
SWEEP_SHARE, INTERVAL_SHARE, SHORTEST_SWEEP = 0.5, 0.2, 0.025  # the last is in seconds
ON_THE_BEAT = 0.05  # of an interval: a scan that comes out of order with its true stamp
LONGEST_DELAY = 5.0  # s; a larger step back is a jump of the clock
GAIN, MOST_PULL = 0.05, 0.2  # of the stamp's lead over the beat; of an interval
GAP_DELAYS = 3.0  # a scan that is later than so many times any recent delay follows a gap


class ScanClock:
    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=MEMORY)
        self._beats: deque[int] = deque(maxlen=MEMORY)  # periods from the first scan to each
        self._delays: deque[float] = deque(maxlen=MEMORY)
        self._faults: deque[bool] = deque(maxlen=MEMORY)
        self._intervals: deque[float] = deque(maxlen=15)
        self._time = 0.0
        self.is_smoothing = False

    def time_of(self, stamp: float, duration: float) -> float:
        """For the next scan, whose sweep lasts so long and is said to end at `stamp`."""
        interval = stamp - self._stamps[-1] if self._stamps else 1.0
        if interval == 0 or interval < -LONGEST_DELAY:  # says nothing of when it arrived
            return min(stamp, self._time)
        self._faults.append(self._is_impossible(interval, duration))
        self._intervals.extend([interval] if self._stamps else [])
        beats, time = 1, stamp
        has_faults = sum(self._faults) >= FEWEST_FAULTS
        if has_faults or self.is_smoothing:
            beats, time, self.is_smoothing = self._smoothed(stamp, has_faults)
        self._stamps.append(stamp)
        self._beats.append(beats + (self._beats[-1] if self._beats else 0))
        self._time = time if interval < 0 and self.is_smoothing else max(time, self._time)
        return time

    def _is_impossible(self, interval: float, duration: float) -> bool:
        usual = median(self._intervals) if self._intervals else 0.0
        if usual <= 0:
            return False
        if interval < 0:
            beats = -interval / usual
            return round(beats) == 0 or abs(beats - round(beats)) > ON_THE_BEAT
        untimed = min(INTERVAL_SHARE * usual, SHORTEST_SWEEP)
        return interval < max(SWEEP_SHARE * min(duration, usual), untimed)

    def _smoothed(self, stamp: float, has_faults: bool) -> tuple[int, float, bool]:
        """The periods since the last scan, this one's time, and whether to go on smoothing."""
        period = (max(self._stamps) - self._stamps[0]) / (self._beats[-1] - self._beats[0])
        if period <= 0:
            return 1, stamp, False
        lead = stamp - self._time - period
        if not has_faults and abs(lead) < MOST_PULL * period:
            return 1, stamp, False
        if not self._delays:
            self._delays.extend(abs(interval - period) for interval in self._intervals)
        missed = round(lead / period) if lead > GAP_DELAYS * max(self._delays) else 0
        lead -= missed * period
        self._delays.append(abs(lead))
        pull = min(max(GAIN * lead, -MOST_PULL * period), MOST_PULL * period)
        return 1 + missed, self._time + (1 + missed) * period + pull, True
