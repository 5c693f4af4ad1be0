"""A cloud's point times as seconds from its stamp, whatever clock they were taken on."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.time_field import NoTimes, TimeField

LARGEST_GAP = 0.5  # s between the header stamp and the sweep
FARTHEST = 10.0  # s between the header stamp and any point, whatever the settings say


class PointTimes:
    """Reads the point times of one sensor's clouds, and warns once if there are none to use."""

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._config, self._warn = config, warn
        self._warned = False
        self._field = TimeField(config, warn)
        self._last_first = -math.inf
        self._assumed_origin = ""  # which end of the sweep the stamp marks, if the clocks differ

    def read(self, records: Array, points: Array, stamp_ns: int) -> Array | None:
        """Seconds from the stamp to each point, or None if the cloud cannot be deskewed."""
        if not self._config.deskew:
            return None
        stamp = Fraction(stamp_ns, 10**9)
        try:
            found = self._field.read(records, points, float(stamp))
            if found is None:
                return None  # the fault is the points', and the estimator reports it
            name, values, low, high, unit = found
            span, wide = (high - low) / unit, records.dtype[name].itemsize == 8
            start = self._start(name, Fraction(low) / unit, span, stamp, wide)
            if max(-start, start + span) > FARTHEST:
                raise NoTimes(
                    f"field '{name}' runs from {start:g} to {start + span:g} s after the header "
                    "stamp. Check time_unit and time_origin"
                )
        except NoTimes as reason:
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
            found = self._field.read(records, points, None)
        except NoTimes:
            return None
        if found is None:
            return None
        first, last = (round(Fraction(t) * 10**9 / found.unit) for t in (found.low, found.high))
        return (first, last) if max(-first, last) < 2**63 else None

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
        preferred = ("absolute", "relative") if wide and runs_on else ("relative", "absolute")
        origin = min(preferred, key=gap)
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
