"""A process that imports any source tree, and times the scans that it is sent.

It uses only what 0.2.0 offered, and imports nothing that the timed code does not, so that its peak
memory is that code's own.
"""

from __future__ import annotations

import pickle
import re
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from replay import Aids, Input, steps  # its neighbour: `benchmarks` may be the other tree's

from adaptive_odom import Status
from adaptive_odom.geometry import Array

Step = tuple[float, int]  # CPU seconds, and a count that shows that the work was done


def odometry(scans: Iterable[Input], aids: Aids) -> Iterator[Step]:
    for estimate, seconds in steps(scans, {"threads": 1, "device": "cpu"}, aids):
        yield seconds, int(estimate.status == Status.OK)


def loops(scans: Iterable[tuple], count: int) -> Iterator[Step]:
    from adaptive_odom.mapping import Mapper, PosedScan

    with Mapper(dense=False) as mapper:
        found = 0
        for number, (stamp_ns, pose, status, points) in enumerate(scans, 1):
            start = time.process_time()
            mapper.add(PosedScan(stamp_ns, pose, Status(status), points))
            if number == count:
                mapper.finish()
                found = mapper.summary()["loops"]
            yield time.process_time() - start, found


def localisation(scans: Iterable[tuple], prior_map: Array) -> Iterator[Step]:
    """Preparing the map counts with the first scan."""
    from adaptive_odom.mapping import Localiser, PosedScan

    localiser = None
    for stamp_ns, pose, status, points in scans:
        start = time.process_time()
        localiser = localiser or Localiser(prior_map)
        fix = localiser.add(PosedScan(stamp_ns, pose, Status(status), points))
        yield time.process_time() - start, int(fix.T_map_odom is not None)


def _received() -> Any:
    return pickle.load(sys.stdin.buffer)


def _answer(thing: object) -> None:
    pickle.dump(thing, sys.stdout.buffer)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    task, given = _received()
    for step in globals()[task](iter(_received, None), given):
        _answer(step)
    peak = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[0]
    _answer(int(peak) * 1024 / 1e6)
