"""One file of a bag, whatever its container."""

from __future__ import annotations

import abc
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path


class BagFile(abc.ABC):
    """Lists its topics when opened: from its index, or, as a crash leaves none, by reading it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.ros1 = False  # how the messages are serialized
        self.types: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.indexed = self._attempt_index()
        self.damage = ""  # why the file could not be read to its end
        if not self.indexed:
            self.counts = Counter(topic for topic, _ in self.messages(None))

    def messages(self, topics: Collection[str] | None) -> Iterator[tuple[str, bytes]]:
        """Topic and serialized message, up to the end or to the first damage."""
        try:
            yield from self._messages(topics)
        except (ImportError, PermissionError):
            raise
        except Exception as error:  # containers and decompressors each have their own
            self.damage = str(error) or "it ends early"

    def _attempt_index(self) -> bool:
        try:
            return self._read_index()
        except (ImportError, PermissionError):
            raise
        except Exception:
            return False

    @abc.abstractmethod
    def _read_index(self) -> bool:
        """Fill `types` and `counts`, or return False or raise if the file has no sound index."""

    @abc.abstractmethod
    def _messages(self, topics: Collection[str] | None) -> Iterator[tuple[str, bytes]]:
        """Without an index, this also fills `types`."""
