"""What the estimator said during a run: each kind of sentence once, with how often it came."""

from __future__ import annotations

import re
from typing import Any

MOST_REMARKS = 10


class Remarks:
    def __init__(self) -> None:
        self._by_kind: dict[str, dict[str, Any]] = {}

    def add(self, index: int, sentence: str) -> bool:
        """Whether it is the first of its kind. Sentences that differ in figures alone are one."""
        kind = re.sub(r"[-+]?\d[\d.,e+-]*", "", sentence)
        is_new = kind not in self._by_kind and len(self._by_kind) < MOST_REMARKS
        if is_new:
            self._by_kind[kind] = {"first_scan": index, "scans": 0}
        if remark := self._by_kind.get(kind):
            remark.update(scans=remark["scans"] + 1, message=sentence)
        return is_new

    def listed(self) -> list[dict[str, Any]]:
        """For metrics.json."""
        return list(self._by_kind.values())
