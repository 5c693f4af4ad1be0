"""What the node knows of its own state: faults, counts and times, for the log and diagnostics."""

from __future__ import annotations

import math
import time
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from adaptive_odom.estimate import Estimate

LOG_INTERVAL = 5.0  # s between two lines on the same fault
FAULT_LIFETIME = 1.0  # s after its first report, so that slow scans do not make the level flicker


@dataclass(frozen=True)
class Fault:
    text: str
    severe: bool  # no trustworthy pose is coming out
    time: float


class ScanTimes(NamedTuple):
    """Seconds that add up to the time from a cloud's arrival to its odometry."""

    estimator: float
    waiting: float  # for earlier scans
    node: float


class Health:
    def __init__(self, logger: Any) -> None:
        self.logger = logger
        self.counts = dict.fromkeys(("received", "tracked", "dropped", "skipped"), 0)
        self.estimate: Estimate | None = None
        self._times: deque[ScanTimes] = deque(maxlen=10_000)
        self._faults: dict[str, Fault] = {}
        self._logged: dict[str, float] = {}
        self._last_report = time.monotonic()

    def warn(self, kind: str, text: str) -> None:
        if self._note(kind, Fault(text, False, time.monotonic())):
            self.logger.warning(text)

    def error(self, kind: str, text: str) -> None:
        if self._note(kind, Fault(text, True, time.monotonic())):
            self.logger.error(text)

    def skip(self, kind: str, reason: str) -> None:
        self.counts["skipped"] += 1
        self.warn(kind, f"Skipping a scan: {reason}")

    def drop(self) -> None:
        self.counts["dropped"] += 1
        self.warn(
            "overload",
            "Scans come faster than they are registered, so some are dropped. "
            "To keep them all in a replay, raise queue_size",
        )

    def clear(self, kind: str) -> None:
        self._faults.pop(kind, None)

    def record(self, estimate: Estimate, times: ScanTimes) -> None:
        self.counts["tracked"] += 1
        self.estimate = estimate
        self._times.append(times)

    def take_times(self) -> list[ScanTimes]:
        """Those of each scan since the last call."""
        return [self._times.popleft() for _ in range(len(self._times))]

    def take_faults(self) -> list[Fault]:
        """Those since the last call or shortly before it, the severe first."""
        oldest, self._last_report = self._last_report - FAULT_LIFETIME, time.monotonic()
        recent = [fault for fault in self._faults.copy().values() if fault.time > oldest]
        return sorted(recent, key=lambda fault: not fault.severe)

    def _note(self, kind: str, fault: Fault) -> bool:
        """True if it is time to log this kind. rclpy's throttle knows lines of code, not kinds."""
        self._faults[kind] = fault
        due = fault.time - self._logged.get(kind, -math.inf) >= LOG_INTERVAL
        if due:
            self._logged[kind] = fault.time
        return due
