"""The scans that wait for the estimator, and which of them to give up."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from statistics import median_low
from typing import Generic, TypeVar

Item = TypeVar("Item")

CATCH_UP_LIMIT = 20  # scans
# More may wait only if their stamps span under so many seconds, as the slices of sweeps do.
CATCH_UP_TIME, MOST_SLICES = 1.0, 400
WARM_UP = 2  # the first scans, whose times say nothing of the later ones


class Backlog(Generic[Item]):
    """Under overload only the newest `size` items stay.

    One slow scan, such as the search for the first velocity, is no overload: while a usual scan
    takes under 80 % of the time between two, the estimator catches up, and none is given up.
    """

    def __init__(self, size: int, on_drop: Callable[[], None]) -> None:
        self._size, self._on_drop = size, on_drop
        self._items: deque[tuple[Item, float]] = deque()  # with their stamps
        self._arrivals: deque[float] = deque(maxlen=CATCH_UP_LIMIT)
        self._durations: deque[float] = deque([0.0], maxlen=3)
        self._handled = 0

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item, arrival: float, stamp: float = 0.0) -> None:
        self._items.append((item, stamp))
        self._arrivals.append(arrival)
        are_slices = 0 < stamp - self._items[0][1] < CATCH_UP_TIME
        if len(self._items) > (MOST_SLICES if are_slices else CATCH_UP_LIMIT):
            self._trim()

    def take(self) -> Item:
        if len(self._items) > self._size and not self._catching_up():
            self._trim()
        return self._items.popleft()[0]

    def took(self, seconds: float) -> None:
        """Tell how long the last item took to handle."""
        self._handled += 1
        if self._handled > WARM_UP:
            self._durations.append(seconds)

    def _catching_up(self) -> bool:
        # The mean, since a driver or a network may deliver in bursts.
        period = (self._arrivals[-1] - self._arrivals[0]) / (len(self._arrivals) - 1)
        return median_low(self._durations) <= 0.8 * period

    def _trim(self) -> None:
        while len(self._items) > self._size:
            self._items.popleft()
            self._on_drop()
