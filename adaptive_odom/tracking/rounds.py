"""Gathers the scans of several LiDARs into rounds, each of which gives one pose.

Only the stamps and the order of arrival decide, so the node and replay form the same rounds.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.tracking.scan_order import rough_end_ns

USUAL_PERIOD_NS = 100_000_000  # until a LiDAR has shown its own
LONGEST_PERIOD_NS = 2_500_000_000  # more is a gap
LONGEST_WAIT_NS = 150_000_000  # a slower LiDAR joins the others' rounds, and holds none up
LONGEST_LAG_NS = 350_000_000  # one motion cannot deskew a scan that is older than the rest by more
SILENCE_NS = 500_000_000
FEWEST_RETURNS, SAMPLED_ROWS = 30, 1000


class Member(NamedTuple):
    scan: Scan
    end_ns: int


Round = list[Member]


@dataclass
class _Lidar:
    topic: str
    is_awaited: bool = True  # until it misses a round
    end_ns: int | None = None  # of its last scan that had returns
    intervals: deque[int] = field(default_factory=lambda: deque(maxlen=5))
    used_at_ns: int = 0  # on the clock of `Rounds._elapsed_ns`, as is the next
    heard_at_ns: int = 0
    fault: str = ""  # why its last scan was left out
    apart_since_ns: int | None = None  # on its own clock: since when no other LiDAR has delivered

    @property
    def period_ns(self) -> int:
        return median_low(self.intervals or [USUAL_PERIOD_NS])


class Rounds:
    """A round closes once each LiDAR has given a recent scan. One that fails holds up one round."""

    def __init__(
        self, topics: Sequence[str], config: Config, warn: Callable[[str, str], None]
    ) -> None:
        self._lidars = [_Lidar(topic) for topic in topics]
        self._config, self._warn = config, warn
        self._open: Round = []
        self._now_ns: int | None = None  # the newest end of a sweep
        self._closed_ns: int | None = None  # that of the last round
        self._elapsed_ns = 0  # as `_now_ns`, but from 0 and without its jumps

    def add(self, scan: Scan) -> list[Round]:
        """The rounds that this scan closes: none, one or two."""
        lidar, closed = self._lidars[scan.lidar], []
        lidar.heard_at_ns = self._elapsed_ns
        if not self._has_returns(scan.points):
            lidar.is_awaited = False
            lidar.fault = "blind: it has no returns between min_range and max_range"
            if not any(other.is_awaited for other in self._lidars):
                self._warn("all blind", "No LiDAR has returns between min_range and max_range")
        elif self._admits(lidar, end_ns := rough_end_ns(scan)):
            if self._is_too_late_for_open_round(end_ns):
                closed += self.flush()
            self._take(lidar, Member(scan, end_ns))
        if self._is_complete():
            closed += self.flush()
        if closed:
            self._report()
        return closed

    def flush(self) -> list[Round]:
        """Close the open round, if it has anything new."""
        if not self._fresh():
            return []
        self._closed_ns = end_ns = max(member.end_ns for member in self._open)
        members = [member for member in self._open if end_ns - member.end_ns <= LONGEST_LAG_NS]
        present = {member.scan.lidar for member in self._open}
        for index, lidar in enumerate(self._lidars):
            lidar.is_awaited &= index in present
        self._open = []
        return [members]

    def _has_returns(self, points: Array) -> bool:
        def are_enough(rows: Array) -> bool:
            squares = np.einsum("ij,ij->i", rows, rows, dtype=float)
            within = (squares > self._config.min_range**2) & (squares <= self._config.max_range**2)
            return bool(np.count_nonzero(within) >= FEWEST_RETURNS)

        with np.errstate(all="ignore"):  # any bits may stand in a missed return
            sample = points[:: len(points) // SAMPLED_ROWS | 1, :3]
            return are_enough(sample) or are_enough(points[:, :3])

    def _admits(self, lidar: _Lidar, end_ns: int) -> bool:
        """Time jumps with the first LiDAR that is at work. Any other must keep to its clock."""
        if self._now_ns is None or abs(end_ns - self._now_ns) <= self._tolerance_ns():
            return True
        earlier = self._lidars[: self._lidars.index(lidar)]
        if lidar.apart_since_ns is None:
            lidar.apart_since_ns = end_ns
        is_alone = abs(end_ns - lidar.apart_since_ns) > 2 * self._tolerance_ns()
        if is_alone or not any(self._is_at_work(other) for other in earlier):
            return True
        if not lidar.fault.startswith("on another clock"):  # the figure would change each time
            offset = (end_ns - self._now_ns) / 1e9
            lidar.fault = f"on another clock: its stamps are {offset:+.1f} s from the others'"
        lidar.is_awaited = False
        return False

    def _take(self, lidar: _Lidar, member: Member) -> None:
        end_ns, tolerance_ns = member.end_ns, self._tolerance_ns()
        step_ns = 0 if self._now_ns is None else end_ns - self._now_ns
        if step_ns < -tolerance_ns:
            self._open, self._closed_ns = [], None
        if self._now_ns is None or not -tolerance_ns <= step_ns <= 0:
            self._now_ns = end_ns
        self._elapsed_ns += min(max(step_ns, 0), USUAL_PERIOD_NS + lidar.period_ns)
        if lidar.end_ns is not None and 0 < end_ns - lidar.end_ns < LONGEST_PERIOD_NS:
            lidar.intervals.append(end_ns - lidar.end_ns)
        # A driver that repeats a stamp must not make the round grow.
        self._open = [
            m for m in self._open if (m.scan.lidar, m.end_ns) != (member.scan.lidar, end_ns)
        ]
        self._open.append(member)
        lidar.end_ns, lidar.is_awaited, lidar.fault = end_ns, True, ""
        lidar.used_at_ns = lidar.heard_at_ns = self._elapsed_ns
        for other in self._lidars:
            other.apart_since_ns = None

    def _is_too_late_for_open_round(self, end_ns: int) -> bool:
        """Closing a wide round makes the next begin elsewhere, so they settle on the tightest."""
        if not (fresh := self._fresh()):
            return False
        newest = {member.scan.lidar: member.end_ns for member in fresh}
        return (
            end_ns - min(newest.values()) > self._width_ns()
            or end_ns - fresh[0].end_ns > 1.25 * self._period_ns()
            or fresh[0].end_ns - end_ns > self._tolerance_ns()
        )

    def _is_complete(self) -> bool:
        newest = {member.scan.lidar: member.end_ns for member in self._open}
        oldest_ns = max(newest.values(), default=0) - self._width_ns()
        return all(index in newest and newest[index] >= oldest_ns for index in self._awaited())

    def _fresh(self) -> Round:
        """A scan that ended with the last round, and came too late for it, waits for the next."""
        if self._closed_ns is None:
            return self._open
        since_ns = self._closed_ns + self._period_ns() // 10
        return [member for member in self._open if member.end_ns > since_ns]

    def _awaited(self) -> dict[int, int]:
        """The period of each LiDAR that a round waits for."""
        periods = {i: lidar.period_ns for i, lidar in enumerate(self._lidars) if lidar.is_awaited}
        longest_ns = max(LONGEST_WAIT_NS, 1.5 * min(periods.values(), default=0))
        return {index: period for index, period in periods.items() if period <= longest_ns}

    def _period_ns(self) -> int:
        return max(self._awaited().values(), default=USUAL_PERIOD_NS)

    def _width_ns(self) -> float:
        """Whatever their phases, n LiDARs all end a sweep within 1 - 1/n of a period."""
        return (1.1 - 1 / max(len(self._awaited()), 2)) * self._period_ns()

    def _tolerance_ns(self) -> float:
        return max(LONGEST_LAG_NS, 2.5 * self._period_ns())

    def _is_at_work(self, lidar: _Lidar) -> bool:
        return lidar.end_ns is not None and not self._is_long_ago(lidar, lidar.used_at_ns)

    def _is_long_ago(self, lidar: _Lidar, elapsed_ns: int) -> bool:
        return self._elapsed_ns - elapsed_ns > max(SILENCE_NS, 3 * lidar.period_ns)

    def _report(self) -> None:
        for lidar in self._lidars:
            if self._is_long_ago(lidar, lidar.used_at_ns):
                is_silent = not lidar.fault or self._is_long_ago(lidar, lidar.heard_at_ns)
                fault = "silent" if is_silent else lidar.fault
                self._warn(
                    f"lidar {lidar.topic}",
                    f"Tracking goes on without the LiDAR on {lidar.topic} from "
                    f"{lidar.used_at_ns / 1e9:.1f} s on. It is {fault}",
                )
