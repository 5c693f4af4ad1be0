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
from benchmarks.timing import SENSOR_PERIOD, Timed, time_in_turns, time_ours

DENSE = ("kitti-01", "roundabout", "queue", "beams_64")  # about 120,000 points a scan
THINNED = ("kitti-00", "kitti-00-dense", "campus", "nuscenes", "avia")
PACED = ("kitti-01", "kitti-00")
LEAD = dict.fromkeys(DENSE, 10) | dict.fromkeys(THINNED, 4)  # the target, over the fastest peer
SCANS, PACED_SCANS = 77, 31  # the former is all of kitti-01
SLOW_PEERS, SLOW_PEERS_SCANS = ("CT-ICP", "MAD-ICP"), 31  # they would take most of the time


@dataclass(frozen=True)
class Race:
    ours: list[Timed]
    peers: list[float]  # each one's median milliseconds, at the faster of its two settings


def speed(plan: Plan) -> str:
    names = [name for name in plan.among(DENSE + THINNED) if has_real_data() or name not in REAL]
    if not names:
        return table(["Nothing chosen is timed"], [])
    races = {name: _race(plan.config, name, plan.shortened(SCANS), 0.0) for name in names}
    paced = {
        name: _race(plan.config, name, plan.shortened(PACED_SCANS), SENSOR_PERIOD)
        for name in [name for name in PACED if name in names] or names[:1]
    }
    with fresh_processes() as process:
        single = replace(plan.config, threads=1)
        shares = {
            name: process.submit(python_share, single, name, SCANS).result() for name in names
        }
        load_table = process.submit(_load, plan.config, names[0], PACED_SCANS).result()
    return "\n".join(
        [
            _beside_peers("Back to back", races),
            _beside_peers("At 10 Hz", paced),
            _breakdown({name: race.ours for name, race in races.items()}, shares),
            load_table,
        ]
    )


def _race(config: Config, name: str, scans: int, period: float) -> Race:
    peers = [
        Peer(each, advised).distinct_on(name) for each in installed() for advised in (False, True)
    ]
    methods = list(dict.fromkeys(peers))
    counts = [min(scans, SLOW_PEERS_SCANS) if m.name in SLOW_PEERS else scans for m in methods]
    ours, *theirs = time_in_turns([config, *methods], name, [scans, *counts], period)
    medians = [np.median(_milliseconds(theirs[methods.index(peer)])) for peer in peers]
    return Race(ours, np.reshape(medians, (-1, 2)).min(axis=1).tolist())


def _beside_peers(pace: str, races: dict[str, Race]) -> str:
    rows = []
    for name, race in races.items():
        ours = float(np.median(_milliseconds(race.ours)))
        lead = min(race.peers, default=math.nan) / ours
        target = f"≥ {LEAD[name]}: {verdict(lead >= LEAD[name])}" if race.peers else ""
        rows.append([name, ours, *race.peers, lead, target])
    return table(
        [f"{pace}, median ms", OURS, *installed(), "Times the fastest peer", "Target"], rows
    )


def _breakdown(runs: dict[str, list[Timed]], shares: dict[str, tuple[float, float]]) -> str:
    def in_medians(measure: str) -> Array:
        spreads = [_milliseconds(times) for times in runs.values()]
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


def _milliseconds(times: list[Timed]) -> Array:
    return 1000 * np.array([timed.seconds for timed in times])
