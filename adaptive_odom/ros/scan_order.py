"""Tells a stray scan, which is skipped, from the start of a new sequence."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom.scan import Scan

LATE_LIMIT = 1.0  # s; a larger step back is a jump of the clock
STRAY_LIMIT = 5  # so many strays in a row, in order among themselves, are a sequence


@dataclass(frozen=True)
class Break:
    reason: str
    restart: bool


class ScanOrder:
    def __init__(self) -> None:
        self.frame_id = ""
        self._stamp_ns: int | None = None
        self._strays: list[int] = []

    def accept(self, scan: Scan) -> None:
        self.frame_id, self._stamp_ns, self._strays = scan.frame_id, scan.stamp_ns, []

    def check(self, scan: Scan) -> Break | None:
        """Why the scan does not follow the last accepted one, if it does not."""
        if self._stamp_ns is None:
            return None
        late = (self._stamp_ns - scan.stamp_ns) / 1e9
        if scan.frame_id != self.frame_id:
            reason = f"the frame changed from '{self.frame_id}' to '{scan.frame_id}'"
        elif late > LATE_LIMIT:
            return Break(f"time jumped back by {late:.3g} s", restart=True)
        elif late > 0:
            reason = f"the stamp is {late:.3g} s older than the last scan's"
        elif late == 0:
            reason = f"the stamp ({scan.stamp:.3f}) is the same as the last scan's"
        else:
            return None
        in_order = self._strays and scan.stamp_ns > self._strays[-1]
        self._strays = [*self._strays, scan.stamp_ns] if in_order else [scan.stamp_ns]
        return Break(reason, restart=len(self._strays) >= STRAY_LIMIT)
