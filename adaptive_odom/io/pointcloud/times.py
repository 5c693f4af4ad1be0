"""Finds a cloud's point times, and their unit and origin, from the values themselves."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.fields import find_field

TIME_FIELDS = (
    *("t", "time", "timestamp", "time_stamp", "offset_time", "time_offset"),
    *("timestamps", "times", "stamp", "stamps", "point_time", "point_time_offset"),
    *("gps_time", "time_rel", "rel_time", "relative_time", "offset_ns", "timestamp_ns"),
)
UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Less than a factor of 1000 apart, so at most one unit makes a sweep of the values.
SHORTEST_SWEEP, LONGEST_SWEEP = 0.005, 0.6  # s
LARGEST_GAP = 0.5  # s between the header stamp and the sweep
FARTHEST = 10.0  # s between the header stamp and any point, whatever the settings say
STRAY_SHARE = 0.05  # of a sweep's times, at either end, may be corrupt
STRAY_MARGIN = 0.1  # s; a view that is mostly empty has true times this far from the others
TIME_SAMPLES = 256


class _NoTimes(Exception):
    """Why this cloud cannot be deskewed."""


class _Sweep(NamedTuple):
    name: str
    values: Array  # a copy of the field
    low: float
    high: float
    unit: int  # per second


class PointTimes:
    """Reads the point times of one sensor's clouds, and warns once if there are none to use."""

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._config, self._warn = config, warn
        self._warned = False
        self._last_unit: int | None = None
        self._last_first = -math.inf
        self._assumed_origin = ""  # which end of the sweep the stamp marks, if the clocks differ
        self._warned_of_strays = False

    def read(self, records: Array, points: Array, stamp_ns: int) -> Array | None:
        """Seconds from the stamp to each point, or None if the cloud cannot be deskewed."""
        if not self._config.deskew:
            return None
        stamp = Fraction(stamp_ns, 10**9)
        try:
            found = self._sweep(records, points, float(stamp))
            if found is None:
                return None  # the fault is the points', and the estimator reports it
            name, values, low, high, unit = found
            span, wide = (high - low) / unit, records.dtype[name].itemsize == 8
            start = self._start(name, Fraction(low) / unit, span, stamp, wide)
            if max(-start, start + span) > FARTHEST:
                raise _NoTimes(
                    f"field '{name}' runs from {start:g} to {start + span:g} s after the header "
                    "stamp. Check time_unit and time_origin"
                )
        except _NoTimes as reason:
            if not self._warned:
                self._warn(f"Deskew is off: {reason}")
            self._warned = True
            return None
        if values.dtype == np.float32 and unit == 1 and start == low:
            return values
        # In place, as fresh arrays of this size cost more than the arithmetic.
        values -= values.dtype.type(low)  # before narrowing: float32 cannot hold a date
        if values.dtype.kind == "i":  # a difference may not fit the signed type
            values = values.view(f"u{values.itemsize}")
        seconds: Array = np.multiply(values, 1 / unit, dtype=np.float32, casting="unsafe")
        seconds += np.float32(start)
        return seconds

    def extent_ns(self, records: Array, points: Array) -> tuple[int, int] | None:
        """The first and the last point's time on the points' own clock, if they have times."""
        try:
            found = self._sweep(records, points, None)
        except _NoTimes:
            return None
        if found is None:
            return None
        first, last = (round(Fraction(t) * 10**9 / found.unit) for t in (found.low, found.high))
        return (first, last) if max(-first, last) < 2**63 else None

    def _sweep(self, records: Array, points: Array, stamp: float | None) -> _Sweep | None:
        name = self._field_name(records.dtype.names or ())
        values = _column(records, name)
        low, high = values.min().item(), values.max().item()
        if not _trustworthy(low, high, stamp):
            returned = np.isfinite(points).all(axis=1) & (points != 0).any(axis=1)
            if not returned.any():
                return None
            values[~returned] = values[returned][
                np.argmin(np.nan_to_num(values[returned], nan=np.inf))
            ]
            low, high = values.min().item(), values.max().item()
        if self._mend_strays(name, values, low, high):
            low, high = values.min().item(), values.max().item()
        unit = self._unit(name, high - low)
        if values.dtype.kind == "f" and np.spacing(values.dtype.type(abs(high))) > (high - low) / 4:
            raise _NoTimes(f"field '{name}' is too narrow to tell times near {high:g} apart")
        return _Sweep(name, values, low, high, unit)

    def _mend_strays(self, name: str, values: Array, low: float, high: float) -> bool:
        """Move the few times that lie far outside the sweep into it. Returns whether any did."""
        if len(values) < TIME_SAMPLES:
            return False  # too few to tell the sweep from its strays
        sample = np.sort(values[:: len(values) // TIME_SAMPLES | 1])  # NaN sorts last
        edge = int(STRAY_SHARE * len(sample))
        first, middle, last = sample[[edge, len(sample) // 2, -1 - edge]].tolist()
        unit = UNITS_PER_SECOND.get(self._config.time_unit) or _sweep_unit(last - first)
        if not (unit and first < last):
            return False
        margin = max(last - first, STRAY_MARGIN * unit)
        if first - margin <= low and high <= last + margin:
            return False
        strays = ~((values >= first - margin) & (values <= last + margin))
        values[strays] = middle
        if not self._warned_of_strays:
            self._warn(
                f"{strays.sum()} of the times in field '{name}' lie far outside their sweep. Such "
                "points are taken to be from its middle"
            )
        self._warned_of_strays = True
        return True

    def _field_name(self, names: tuple[str, ...]) -> str:
        wanted = self._config.time_field
        if name := find_field(names, TIME_FIELDS if wanted == "auto" else (wanted,)):
            return name
        missing = "point times" if wanted == "auto" else f"field '{wanted}'"
        raise _NoTimes(
            f"the cloud has no {missing} (its fields: {', '.join(names)}). "
            "If one of them holds the times, name it in time_field"
        )

    def _unit(self, name: str, span: float) -> int:
        """Units per second."""
        if not math.isfinite(span):
            raise _NoTimes(f"field '{name}' holds times that are not finite")
        if span == 0:
            raise _NoTimes(f"field '{name}' holds the same time for every point")
        if self._config.time_unit != "auto":
            return UNITS_PER_SECOND[self._config.time_unit]
        last_unit, unit = self._last_unit, _sweep_unit(span)
        self._last_unit = unit or last_unit
        # A sweep cut short by lost packets must not change the unit.
        if last_unit and span / last_unit <= LONGEST_SWEEP:
            return last_unit
        if unit is None:
            raise _NoTimes(
                f"field '{name}' spans {span:g}, which is no sweep of {SHORTEST_SWEEP:g} to "
                f"{LONGEST_SWEEP:g} s in any unit. If it is right, set time_unit"
            )
        return unit

    def _start(self, name: str, first: Fraction, span: float, stamp: Fraction, wide: bool) -> float:
        """Seconds from the stamp to the first point."""
        starts = {
            "relative": float(first),
            "absolute": float(first - stamp),
            "sweep_start": 0.0,
            "sweep_end": -span,
        }
        if self._config.time_origin != "auto":
            return starts[self._config.time_origin]

        def gap(origin: str) -> float:
            return max(starts[origin] - span / 10, -starts[origin] - span * 1.1, 0.0)

        # Both fit just after a simulated clock starts. Only a 64-bit field can hold a date.
        # Times that begin where the last sweep's did are not the clock's either.
        runs_on = abs(first - self._last_first) > span / 2
        self._last_first = float(first)
        origin = min(
            ("absolute", "relative") if wide and runs_on else ("relative", "absolute"), key=gap
        )
        if gap(origin) <= LARGEST_GAP:
            return starts[origin]
        if not self._assumed_origin:
            # Time scales such as TAI, GPS and local time differ from UTC by whole seconds.
            at_start = abs(math.remainder(starts["absolute"], 1.0)) < span / 10
            self._assumed_origin = "sweep_start" if at_start else "sweep_end"
            self._warn(
                f"Field '{name}' starts at {float(first):.3f} s, near neither 0 nor the header "
                f"stamp ({float(stamp):.3f} s). Deskew stays on, and the stamp is taken to mark "
                f"the sweep's {self._assumed_origin.removeprefix('sweep_')}. If it marks the other "
                "end, the poses' stamps are a sweep off: set time_origin to sweep_start or "
                "sweep_end"
            )
        return starts[self._assumed_origin]


def _column(records: Array, name: str) -> Array:
    """A packed copy of the field, in this machine's byte order."""
    column = records[name]
    if column.shape[1:] == (2,) and column.dtype.kind in "iu" and column.itemsize == 4:
        # One 64-bit value in two halves, of which the low one changes faster.
        halves = (column[:, index].astype(np.uint32).astype(np.uint64) for index in (1, 0))
        high, low = sorted(halves, key=lambda half: int(np.ptp(half)))
        joined: Array = high << np.uint64(32) | low
        return joined
    if column.ndim != 1 or column.dtype.kind not in "iuf":
        raise _NoTimes(f"field '{name}' does not hold one number for each point")
    return column.astype(column.dtype.newbyteorder("="))


def _sweep_unit(span: float) -> int | None:
    units = UNITS_PER_SECOND.values()
    return next((unit for unit in units if SHORTEST_SWEEP <= span / unit <= LONGEST_SWEEP), None)


def _trustworthy(low: float, high: float, stamp: float | None) -> bool:
    """False if the extremes may come from missed returns, whose times are often NaN or 0."""
    if not math.isfinite(high - low) or _sweep_unit(high - low) is None:
        return False
    if stamp is None:
        return low != 0
    ends_at_stamp = any(abs(high / unit - stamp) < 1 for unit in UNITS_PER_SECOND.values())
    return not (low == 0 and ends_at_stamp)
