"""How fast scans come and poses go, and the reason when the poses fall behind."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from statistics import median_low

OVERDUE_AGE = 1.5  # s without a pose; a search for the first velocity may take one
OVERDUE_PERIODS = 2.5  # the same for a slow sensor, which may miss one scan
STALL_TIME = 0.5  # s at one job
STARVED_SHARE = 0.6  # of a core; an estimator that gets less is held up by other programs
HASTE = 1.25  # scans that come so much faster than their stamps are no live sensor's

Occupation = tuple[str, float]  # what the estimator's thread is at, and for how many seconds


class Pace:
    """Written by the executor's thread and the worker's, each to its own members."""

    def __init__(self, occupation: Callable[[], Occupation | None], kernel: str) -> None:
        self.overdue_age = OVERDUE_AGE
        self.kernel = kernel  # the running one
        self._occupation = occupation
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=20)  # wall time, stamp
        self._costs: deque[tuple[float, float]] = deque(maxlen=3)  # wall and CPU seconds
        self._first_scan: float | None = None
        self._last_pose: float | None = None

    def note_scan(self, stamp: float) -> None:
        self._arrivals.append((time.monotonic(), stamp))
        self._first_scan = self._first_scan or time.monotonic()

    def note_cost(self, seconds: float, cpu_seconds: float) -> None:
        self._costs.append((seconds, cpu_seconds))

    def note_pose(self) -> None:
        self._last_pose = time.monotonic()

    def pose_age(self) -> float | None:
        """Until there is a pose, the time since the first scan; before that, None."""
        since = self._last_pose or self._first_scan
        return None if since is None else time.monotonic() - since

    def is_overdue(self) -> bool:
        # One gap alone, such as a pause, says nothing of the next.
        interval = self._intervals()[0] if len(self._arrivals) > 2 else 0.0
        return (self.pose_age() or 0.0) > max(self.overdue_age, OVERDUE_PERIODS * interval)

    def stall(self) -> str:
        """What has occupied the estimator for long, or "" if nothing has."""
        what, seconds = self._occupation() or ("", 0.0)
        if seconds < STALL_TIME:
            return ""
        return f"the estimator has been at {what} for {seconds:.1f} s (kernel '{self.kernel}')"

    def cause_of_overload(self) -> str:
        if stall := self.stall():
            return stall
        interval, period = self._intervals()
        seconds, cpu_seconds = max(self._costs.copy(), default=(0.0, 0.0))
        if seconds > period > 0:
            cost = f"one took {1000 * seconds:.0f} ms, and they are {1000 * period:.0f} ms apart"
            if cpu_seconds < STARVED_SHARE * seconds:
                return f"{cost}. The node got only {cpu_seconds / seconds:.0%} of a core meanwhile"
            return (
                f"{cost}. Take a faster kernel than '{self.kernel}', lower effort, "
                "or raise threads or voxel_size"
            )
        if period > HASTE * interval:
            return (
                "they come faster than their stamps say, as from a bag that is played fast. "
                "To keep them all, raise queue_size"
            )
        return "they piled up while the node or their transport was held up"

    def _intervals(self) -> tuple[float, float]:
        """The usual seconds between two scans: as they arrive, and by their stamps."""
        steps = [(b[0] - a[0], b[1] - a[1]) for a, b in pairwise(self._arrivals.copy())]
        arriving, stamped = zip(*steps or [(0.0, 0.0)], strict=True)
        return median_low(arriving), median_low(stamped)
