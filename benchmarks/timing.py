"""Times several methods on one sequence, in turns, so that a busy spell slows them all alike."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from adaptive_odom import Config, Odometry
from adaptive_odom.scan import Scan
from benchmarks.peer_runs import for_peers
from benchmarks.peers import Peer
from benchmarks.processes import THREADS, confine_to_cores, fresh_processes
from benchmarks.sequences import load

SCANS_PER_TURN = 10
SENSOR_PERIOD = 0.1  # seconds

Method = Peer | Config


@dataclass(frozen=True)
class Pace:
    title: str
    period: float = 0.0  # seconds between scans; a method that is late gets the next at once
    cores: int = THREADS
    clock: Callable[[], float] = time.perf_counter


ON_ONE_CORE = Pace("CPU time on one core", cores=1, clock=time.process_time)
BACK_TO_BACK = Pace("Back to back")
AS_ON_A_ROBOT = Pace("Wall time at 10 Hz", SENSOR_PERIOD)


@dataclass(frozen=True)
class Timed:
    seconds: float
    stages: dict[str, float] = field(default_factory=dict)
    retried: bool = False


def time_ours(odometry: Odometry, scan: Scan, pace: Pace = BACK_TO_BACK) -> Timed:
    seconds, estimate = _clock(pace, odometry.register, scan.points, scan.stamp, scan.point_times)
    return Timed(seconds, estimate.timings, estimate.retries > 0)


def time_in_turns(
    methods: Sequence[Method], name: str, counts: Sequence[int], pace: Pace
) -> list[list[Timed]]:
    """Each method's times on its count of scans, but for the first, which is not registered."""
    ours = load(name).scans[: max(counts)]
    theirs = for_peers(name, count=max(counts)).scans
    times: list[list[Timed]] = [[] for _ in methods]
    with ExitStack() as stack:
        processes = [stack.enter_context(fresh_processes()) for _ in methods]
        starts = []
        for process, method, count in zip(processes, methods, counts, strict=True):
            scans = ours if isinstance(method, Config) else theirs
            starts.append(process.submit(_begin, method, name, scans[:count], pace))
        for start in starts:
            start.result()
        for _ in range(1, len(ours), SCANS_PER_TURN):
            for process, record in zip(processes, times, strict=True):
                time.sleep(0.03)  # the last method's threads may still be spinning
                record += process.submit(_take_turn, pace.period).result()
    return times


_remaining: Iterator[Timed]  # a worker's one run, paused between turns


def _begin(method: Method, name: str, scans: list[Scan], pace: Pace) -> None:
    global _remaining
    confine_to_cores(pace.cores)  # some peers ignore their own setting
    _remaining = _run(method, name, scans, pace)
    next(_remaining)


def _take_turn(period: float) -> list[Timed]:
    times = []
    due = time.perf_counter()
    for timed in islice(_remaining, SCANS_PER_TURN):
        times.append(timed)
        due += period
        time.sleep(max(due - time.perf_counter(), 0))
    return times


def _run(method: Method, name: str, scans: list[Scan], pace: Pace) -> Iterator[Timed]:
    # Every method gets a scan that has just been copied, as one from a driver has.
    fresh = map(deepcopy, scans)
    if isinstance(method, Config):
        odometry = Odometry(replace(method, threads=pace.cores))
        return (time_ours(odometry, scan, pace) for scan in fresh)
    peer = method.start(name, scans, pace.cores)
    return (Timed(_clock(pace, peer.register, *peer.prepare(scan))[0]) for scan in fresh)


def _clock(pace: Pace, function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = pace.clock()
    result = function(*arguments)
    return pace.clock() - start, result
