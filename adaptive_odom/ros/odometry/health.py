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
KIND_LENGTH = 16  # letters that tell one fault from another
SKIP_LIMIT = 10  # so many skipped scans in a row are an error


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
    imu: float  # waiting for the samples of the sweep's end


class Snapshot(NamedTuple):
    counts: dict[str, int]
    estimate: Estimate | None
    times: list[ScanTimes]  # of each scan since the last snapshot
    faults: list[Fault]  # since the last snapshot or shortly before it, the severe first


def kind_of(text: str) -> str:
    """What stays the same of a fault's text when its figures change."""
    return "".join(filter(str.isalpha, text))[:KIND_LENGTH]


class Health:
    """Shared by all of the node's threads.

    A count moves last and is read first, so a snapshot holds all that came of the scans it counts.
    """

    def __init__(self, logger: Any) -> None:
        self.logger = logger
        self.counts = dict.fromkeys(("received", "tracked", "dropped", "skipped"), 0)
        self._estimate: Estimate | None = None
        self._skipped_in_a_row = 0
        self._times: deque[ScanTimes] = deque(maxlen=10_000)
        self._faults: dict[str, Fault] = {}
        self._logged: dict[str, float] = {}
        self._last_snapshot = time.monotonic()

    def inform(self, kind: str, text: str) -> bool:
        """Log news that is no fault, unless the last of its kind is too recent. True if logged."""
        due = self._due_for_log(kind)
        if due:
            self.logger.info(text)
        return due

    def warn(self, kind: str, text: str, log_once: bool = False) -> None:
        if not (log_once and kind in self._logged) and self._due_for_log(kind):
            self.logger.warning(text)
        self._faults[kind] = Fault(text, False, time.monotonic())

    def error(self, kind: str, text: str) -> None:
        if self._due_for_log(kind):
            self.logger.error(text)
        self._faults[kind] = Fault(text, True, time.monotonic())

    def skip(self, kind: str, reason: str) -> None:
        self._skipped_in_a_row += 1
        report = self.error if self._skipped_in_a_row >= SKIP_LIMIT else self.warn
        report(kind, f"Skipping a scan: {reason}")
        self.counts["skipped"] += 1

    def drop(self, cause: str) -> None:
        text = f"Scans come faster than they are registered, so some are dropped: {cause}"
        self.warn("overload", text)
        self.counts["dropped"] += 1

    def clear(self, kind: str) -> None:
        self._faults.pop(kind, None)

    def record(self, estimate: Estimate, times: ScanTimes) -> None:
        self._estimate, self._skipped_in_a_row = estimate, 0
        self._times.append(times)
        self.counts["tracked"] += 1

    def take_snapshot(self) -> Snapshot:
        counts = self.counts.copy()
        times = [self._times.popleft() for _ in range(len(self._times))]
        oldest, self._last_snapshot = self._last_snapshot - FAULT_LIFETIME, time.monotonic()
        faults = [fault for fault in self._faults.copy().values() if fault.time > oldest]
        faults.sort(key=lambda fault: not fault.severe)
        return Snapshot(counts, self._estimate, times, faults)

    def _due_for_log(self, kind: str) -> bool:
        """rclpy's own throttle knows lines of code, not kinds of fault."""
        now = time.monotonic()
        due = now - self._logged.get(kind, -math.inf) >= LOG_INTERVAL
        if due:
            self._logged[kind] = now
        return due
