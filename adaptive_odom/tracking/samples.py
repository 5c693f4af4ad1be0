"""IMU and wheel samples on their way from the thread that receives them to the estimator."""

from __future__ import annotations

from collections import deque
from typing import Generic, TypeVar

from adaptive_odom.scan import ImuSample, WheelSample

Sample = TypeVar("Sample", ImuSample, WheelSample)

MOST_WAITING = 20_000  # samples; 50 s at 400 Hz, for scans that are queued or have stopped


class SampleQueue(Generic[Sample]):
    """Keeps the order of arrival, which holds even where the stamps are wrong. Not locked."""

    def __init__(self) -> None:
        self.received = 0
        self.newest_ns: int | None = None  # the stamp of the last to arrive
        self._waiting: deque[Sample] = deque(maxlen=MOST_WAITING)

    def put(self, sample: Sample) -> None:
        self._waiting.append(sample)
        self.received += 1
        self.newest_ns = sample.stamp_ns

    def take_first(self, count: int) -> list[Sample]:
        """Those that still wait among the first `count` that were ever received."""
        due = len(self._waiting) - (self.received - count)
        return [self._waiting.popleft() for _ in range(due)]

    def take_between(self, first_ns: int, last_ns: int) -> list[Sample]:
        """The next ones, up to the first whose stamp lies outside that span."""
        taken = []
        while self._waiting and first_ns <= self._waiting[0].stamp_ns <= last_ns:
            taken.append(self._waiting.popleft())
        return taken
