"""Tells a stray scan, which is skipped, from the start of a new sequence."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.scan import Scan

LATE_LIMIT = 1.0  # s; a larger step back is a jump of the clock
STRAY_LIMIT = 5  # so many strays in a row, in order among themselves, are a sequence
END_SAMPLES = 256  # point times that tell where a sweep ends


@dataclass(frozen=True)
class Break:
    reason: str
    restart: bool = False  # the scan begins a new sequence
    same_stamp: bool = False


class ScanOrder:
    def __init__(self) -> None:
        self.frame_id = ""
        self._stamp_ns: int | None = None
        self._strays: list[int] = []

    def accept(self, scan: Scan) -> None:
        self.frame_id, self._stamp_ns, self._strays = scan.frame_id, scan.stamp_ns, []

    def check(self, scan: Scan) -> Break | None:
        """Why the scan does not follow the last accepted one, if it does not."""
        broken = self.check_stamp(scan)
        if self._stamp_ns is not None and scan.frame_id != self.frame_id:
            broken = Break(f"the frame changed from '{self.frame_id}' to '{scan.frame_id}'")
        if broken is None or broken.restart:
            return broken
        in_order = self._strays and scan.stamp_ns > self._strays[-1]
        self._strays = [*self._strays, scan.stamp_ns] if in_order else [scan.stamp_ns]
        return replace(broken, restart=len(self._strays) >= STRAY_LIMIT)

    def check_stamp(self, scan: Scan) -> Break | None:
        """By the stamp alone, so that only a jump of the clock begins a new sequence."""
        if self._stamp_ns is None or scan.stamp_ns > self._stamp_ns:
            return None
        late = (self._stamp_ns - scan.stamp_ns) / 1e9
        if late > LATE_LIMIT:
            return Break(f"time jumped back by {late:.3g} s", restart=True)
        if late > 0:
            return Break(f"the stamp is {late:.3g} s older than the last scan's")
        reason = f"the stamp ({scan.stamp:.3f}) is the same as the last scan's"
        return Break(reason, same_stamp=True)


def is_blank(scan: Scan) -> bool:
    """A blank message with a blank stamp says nothing about the clock."""
    return not np.nan_to_num(scan.points[..., :3], posinf=0, neginf=0).any()


def rough_end_ns(scan: Scan) -> int:
    """When the sweep ended, to a percent or two of its length. A few stray times are ignored."""
    if scan.point_times is None:
        return scan.stamp_ns
    times = scan.point_times[:: 1 + len(scan.point_times) // END_SAMPLES]
    times = np.sort(times[np.isfinite(times)])
    return scan.stamp_ns + (round(1e9 * float(times[len(times) * 99 // 100])) if len(times) else 0)
