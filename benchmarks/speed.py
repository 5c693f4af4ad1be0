"""Time per scan beside the peers, where it goes, and what is used between scans."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import Array
from benchmarks.ours import MEAN, OURS, SLOWEST
from benchmarks.peers import Peer, installed
from benchmarks.plan import Plan
from benchmarks.processes import fresh_processes
from benchmarks.python_share import python_share
from benchmarks.recordings import REAL, has_real_data
from benchmarks.report import table, verdict
from benchmarks.sequences import load
from benchmarks.timing import (
    AS_ON_A_ROBOT,
    BACK_TO_BACK,
    ON_ONE_CORE,
    SENSOR_PERIOD,
    Pace,
    Timed,
    time_in_turns,
    time_ours,
)

DENSE = ("kitti-01", "roundabout", "queue", "beams_64")  # about 120,000 points a scan
THINNED = ("kitti-00", "kitti-00-dense", "campus", "nuscenes", "avia")
PACED = ("kitti-01", "kitti-00")
LEAD = dict.fromkeys(DENSE, 30) | dict.fromkeys(THINNED, 4)  # the target, over the fastest peer
SCANS, PACED_SCANS = 77, 31  # the former is all of kitti-01
SLOW_PEERS, SLOW_PEERS_SCANS = ("CT-ICP", "MAD-ICP", "FORM"), 31  # they would take most of the time


@dataclass(frozen=True)
class Race:
    ours: list[Timed]
    peers: list[float]  # each one's median milliseconds, at the faster of its settings, or NaN


def timed_sequences(plan: Plan) -> list[str]:
    return [name for name in plan.among(DENSE + THINNED) if has_real_data() or name not in REAL]


def paced_among(names: list[str]) -> list[str]:
    return [name for name in PACED if name in names] or names[:1]


def speed(plan: Plan) -> str:
    names, peers = timed_sequences(plan), list(plan.peers or installed()) if plan.run_peers else []
    if not names:
        return table(["Nothing chosen is timed"], [])
    count = plan.scans or plan.shortened(SCANS)
    # Waiting for a GPU takes no CPU time.
    pace = ON_ONE_CORE if plan.device == "cpu" else BACK_TO_BACK
    races = {name: _race(plan.config, peers, name, count, pace) for name in names}
    paced = {
        name: _race(plan.config, peers, name, min(count, PACED_SCANS), AS_ON_A_ROBOT)
        for name in paced_among(names)
    }
    with fresh_processes() as process:
        single = replace(plan.config, threads=1)
        shares = {
            name: process.submit(python_share, single, name, count).result() for name in names
        }
        load_table = process.submit(_load, plan.config, names[0], PACED_SCANS).result()
    return "\n".join(
        [
            _beside_peers(pace, peers, races),
            _beside_peers(AS_ON_A_ROBOT, peers, paced),
            _breakdown({name: race.ours for name, race in races.items()}, shares),
            load_table,
            f"At most the first {count} scans of each sequence.\n",
        ]
    )


def _race(config: Config, peers: list[str], name: str, scans: int, pace: Pace) -> Race:
    settings = [Peer(each, advised) for each in peers for advised in (False, True)]
    methods = list(dict.fromkeys(each.distinct_on(name) for each in settings if each.takes(name)))
    counts = [min(scans, SLOW_PEERS_SCANS) if m.name in SLOW_PEERS else scans for m in methods]
    ours, *theirs = time_in_turns([config, *methods], name, [scans, *counts], pace)
    medians: dict[str, list[float]] = {each: [] for each in peers}
    for method, times in zip(methods, theirs, strict=True):
        medians[method.name].append(float(np.median(milliseconds_of(times))))
    return Race(ours, [min(each, default=math.nan) for each in medians.values()])


def _beside_peers(pace: Pace, peers: list[str], races: dict[str, Race]) -> str:
    rows = []
    for name, race in races.items():
        ours = float(np.median(milliseconds_of(race.ours)))
        lead = min(filter(math.isfinite, race.peers), default=math.nan) / ours
        target = f"≥ {LEAD[name]}: {verdict(lead >= LEAD[name])}" if race.peers else ""
        rows.append([name, ours, *race.peers, lead, target])
    header = [f"{pace.title}, median ms", OURS, *peers, "Times the fastest peer", "Target"]
    return table(header, rows)


def _breakdown(runs: dict[str, list[Timed]], shares: dict[str, tuple[float, float]]) -> str:
    def in_medians(measure: str) -> Array:
        spreads = [milliseconds_of(times) for times in runs.values()]
        return np.array([getattr(spread, measure)() / np.median(spread) for spread in spreads])

    def stage(name: str) -> list[float]:
        seconds = [[timed.stages.get(name, 0.0) for timed in times] for times in runs.values()]
        return [1000 * float(np.median(each)) for each in seconds]

    def limited(label: str, values: Array, limit: float) -> list[object]:
        return [label, *values, f"≤ {limit:g}: {verdict((values <= limit).all())}"]

    stages = dict.fromkeys(
        key for times in runs.values() for timed in times for key in timed.stages
    )
    retried = [100 * np.mean([timed.retried for timed in times]) for times in runs.values()]
    python, whole = np.transpose([shares[name] for name in runs])
    rows = [
        *([f"`{name}`, median ms", *stage(name), ""] for name in stages),
        ["Scans with a retry, %", *retried, ""],
        limited("Slowest scan, medians", in_medians("max"), SLOWEST),
        limited("Mean, medians", in_medians("mean"), MEAN),
        ["On one thread, median ms", *whole, ""],
        ["Of which in Python, ms", *python, ""],
        limited("Python's share, %", 100 * python / whole, 25),
    ]
    return table([OURS, *runs, "Target"], rows)


def _load(config: Config, name: str, count: int) -> str:
    scans, odometry = load(name).scans[:count], Odometry(config)
    start, used = time.perf_counter(), time.process_time()
    for number, scan in enumerate(scans, 1):
        time_ours(odometry, scan)
        time.sleep(max(start + number * SENSOR_PERIOD - time.perf_counter(), 0))
    busy = 100 * (time.process_time() - used) / (time.perf_counter() - start)

    used = time.process_time()
    time.sleep(1)
    idle = 100 * (time.process_time() - used)
    rows = [[f"{name} at 10 Hz", busy, ""], ["No scans", idle, f"< 1: {verdict(idle < 1)}"]]
    return table([OURS, "CPU, % of one core", "Target"], rows)


def milliseconds_of(times: list[Timed]) -> Array:
    return 1000 * np.array([timed.seconds for timed in times])
