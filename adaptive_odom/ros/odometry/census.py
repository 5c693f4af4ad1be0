"""Counts the messages of several topics over one span of time."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

from adaptive_odom.ros import graph

SPAN = 1.0  # s
FEWEST = 20  # messages on some topic; with fewer, one more or less would change a ratio
DEPTH = 500


class Census:
    def __init__(self, node: Any, topics: list[str], types: tuple[str, ...]) -> None:
        self._node, self._counts = node, dict.fromkeys(topics, 0)
        self._began: float | None = None
        links = filter(None, (graph.link_to(node, topic, types) for topic in topics))
        self._subscriptions = [
            link.subscribe(node, partial(self._count, link.topic), DEPTH, raw=True)
            for link in links
        ]

    def begin(self) -> None:
        """Only the first call counts."""
        self._began = self._began or time.monotonic()

    def result(self) -> dict[str, int] | None:
        """None until the span is over and enough has arrived."""
        is_over = self._began is not None and time.monotonic() - self._began >= SPAN
        return dict(self._counts) if is_over and max(self._counts.values()) >= FEWEST else None

    def close(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.pop())

    def _count(self, topic: str, _: bytes) -> None:
        self._counts[topic] += self._began is not None
