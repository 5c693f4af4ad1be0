"""Reads the field that holds a cloud's point times, and finds their unit from the values."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.fields import find_field
from adaptive_odom.scan import is_return

TIME_FIELDS = (
    *("t", "time", "timestamp", "time_stamp", "offset_time", "time_offset"),
    *("timestamps", "times", "stamp", "stamps", "point_time", "point_time_offset"),
    *("gps_time", "time_rel", "rel_time", "relative_time", "offset_ns", "timestamp_ns"),
)
UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
# Less than a factor of 1000 apart, so at most one unit makes a sweep of the values.
SHORTEST_SWEEP, LONGEST_SWEEP = 0.002, 0.6  # s; a driver may send a sweep in slices
STRAY_SHARE = 0.05  # of a sweep's times, at either end, may be corrupt
STRAY_MARGIN = 0.1  # s; a view that is mostly empty has true times this far from the others
TIME_SAMPLES = 256


class NoTimes(Exception):
    """Why this cloud cannot be deskewed."""


class Sweep(NamedTuple):
    name: str
    values: Array  # a copy of the field
    low: float
    high: float
    unit: int  # per second


class TimeField:
    """Serves one sensor, as a sweep that is cut short needs the unit of those before it."""

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._config, self._warn = config, warn
        self._last_unit: int | None = None
        self._warned_of_strays = False

    def read(self, records: Array, points: Array, stamp: float | None) -> Sweep | None:
        """None if no point is a return. Raises NoTimes with the reason."""
        name = self._field_name(records.dtype.names or ())
        values = _column(records, name)
        low, high = values.min().item(), values.max().item()
        if not _trustworthy(low, high, stamp):
            returned = is_return(points)
            if not returned.any():
                return None
            values[~returned] = np.fmin.reduce(values[returned])
            low, high = values.min().item(), values.max().item()
        if self._mend_strays(name, values, low, high):
            low, high = values.min().item(), values.max().item()
        unit = self._unit(name, high - low)
        if values.dtype.kind == "f" and np.spacing(values.dtype.type(abs(high))) > (high - low) / 4:
            raise NoTimes(f"field '{name}' is too narrow to tell times near {high:g} apart")
        return Sweep(name, values, low, high, unit)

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
        raise NoTimes(
            f"the cloud has no {missing} (its fields: {', '.join(names)}). "
            "If one of them holds the times, name it in time_field"
        )

    def _unit(self, name: str, span: float) -> int:
        """Units per second."""
        if not math.isfinite(span):
            raise NoTimes(f"field '{name}' holds times that are not finite")
        if span == 0:
            raise NoTimes(f"field '{name}' holds the same time for every point")
        if self._config.time_unit != "auto":
            return UNITS_PER_SECOND[self._config.time_unit]
        last_unit, unit = self._last_unit, _sweep_unit(span)
        self._last_unit = unit or last_unit
        # A sweep cut short by lost packets must not change the unit.
        if last_unit and span / last_unit <= LONGEST_SWEEP:
            return last_unit
        if unit is None:
            raise NoTimes(
                f"field '{name}' spans {span:g}, which is no sweep of {SHORTEST_SWEEP:g} to "
                f"{LONGEST_SWEEP:g} s in any unit. If it is right, set time_unit"
            )
        return unit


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
        raise NoTimes(f"field '{name}' does not hold one number for each point")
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
