"""What captures of any vendor's packets have in common."""

from __future__ import annotations

import abc
from collections.abc import Iterable, Iterator
from typing import TypeVar

from adaptive_odom.config import Config
from adaptive_odom.io.base import Recording
from adaptive_odom.io.packets.extras import one_line

Item = TypeVar("Item")


class Capture(Recording):
    @abc.abstractmethod
    def open(self, config: Config, topic: str | None) -> None: ...

    def find_reference(self) -> None:
        pass

    def _choose_sensor(self, names: list[str], asked: str | None) -> int:
        if len(names) > 1 and (asked or "").lstrip("/") not in names:
            raise ValueError(
                f"{self.path} has several sensors; choose one with --topic: {', '.join(names)}"
            )
        index = names.index((asked or "").lstrip("/")) if len(names) > 1 else 0
        self.topic = names[index] if len(names) > 1 else ""
        return index

    def _until_damage(self, items: Iterable[Item]) -> Iterator[Item]:
        try:
            yield from items
        except Exception as error:  # each library has exceptions of its own
            self.report_cut(
                f"{self.path} is cut off or damaged ({one_line(error)}), and is read up to there"
            )
