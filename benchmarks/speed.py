"""Time per scan beside the peers, where it goes, and what is used between scans."""

from __future__ import annotations

import time

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import Array
from benchmarks.ours import OURS
from benchmarks.peers import PEERS, Peer
from benchmarks.plan import Plan
from benchmarks.processes import fresh_processes
from benchmarks.report import figure, table, verdict
from benchmarks.sequences import has_real_data, load
from benchmarks.timing import Timed, time_in_turns, time_ours

SCANS = 77  # all of kitti-01, and as many of the others
REPEATS = 3  # of our run, since a 99th percentile needs more than one run's scans


def speed(plan: Plan) -> str:
    names = ["kitti-01", "roundabout", "queue"] * has_real_data() + ["beams_64"]
    scans = plan.shortened(SCANS)
    runs = {name: _measure(plan.config, name, scans) for name in names}
    with fresh_processes() as process:
        paced = process.submit(_at_ten_hertz, plan.config, names[0], scans).result()
    ours = {name: run[0] for name, run in runs.items()}
    return "\n".join([_beside_peers(runs), _stages(ours), paced])


def _measure(config: Config, name: str, scans: int) -> tuple[list[Timed], list[list[Timed]]]:
    """Our times, and each peer's."""
    peers: list[Peer] = list(dict.fromkeys(peer.distinct_on(name) for peer in PEERS))
    times = time_in_turns([*peers, *[config] * REPEATS], name, scans)
    ours = [timed for run in times[len(peers) :] for timed in run]
    return ours, [times[peers.index(peer.distinct_on(name))] for peer in PEERS]


def _beside_peers(runs: dict[str, tuple[list[Timed], list[list[Timed]]]]) -> str:
    rows = []
    for name, (ours, peers) in runs.items():
        spreads = [np.percentile(_milliseconds(times), [50, 99]) for times in (ours, *peers)]
        lead = min(median for median, _ in spreads[1:]) / spreads[0][0]
        cells = [f"{figure(median)} ({figure(slow)})" for median, slow in spreads]
        rows.append([name, *cells, lead, verdict(lead >= 5)])
    header = ["Median ms (99th percentile)", OURS, *PEERS, "Times the fastest peer", "Target: ≥ 5"]
    return table(header, rows)


def _stages(runs: dict[str, list[Timed]]) -> str:
    def stage(name: str) -> Array:
        return np.array([_median_of_stage(times, name) for times in runs.values()])

    def share_of_learning(times: list[Timed]) -> float:
        learning = sum(timed.stages.get("learn", 0.0) for timed in times)
        return 100 * learning / sum(timed.seconds for timed in times)

    medians = np.array([np.median(_milliseconds(times)) for times in runs.values()])
    plain = [[timed for timed in times if not timed.retried] for times in runs.values()]
    tails = (
        np.array([np.percentile(_milliseconds(times) or np.nan, 99) for times in plain]) / medians
    )
    retried = [100 * np.mean([timed.retried for timed in times]) for times in runs.values()]
    learning = np.array([share_of_learning(times) for times in runs.values()])
    names = dict.fromkeys(key for times in runs.values() for timed in times for key in timed.stages)
    rows = [
        *([f"`{name}`, median ms", *stage(name), "", ""] for name in names),
        ["Whole scan over the floor (`thin`)", *medians / stage("thin"), "", ""],
        ["Scans with a retry, %", *retried, "", ""],
        ["99th percentile over median, retries aside", *tails, "≤ 3", verdict((tails <= 3).all())],
        ["Learning α and c, %", *learning, "< 5", verdict(((learning > 0) & (learning < 5)).all())],
    ]
    return table([OURS, *runs, "Target", ""], rows)


def _at_ten_hertz(config: Config, name: str, count: int) -> str:
    """Caches cool and threads fall asleep between the scans of a real sensor."""
    scans, odometry, times = load(name).scans[:count], Odometry(config), []
    start, used = time.perf_counter(), time.process_time()
    for number, scan in enumerate(scans, 1):
        times.append(time_ours(odometry, scan))
        time.sleep(max(start + number / 10 - time.perf_counter(), 0))
    busy = 100 * (time.process_time() - used) / (time.perf_counter() - start)

    used = time.process_time()
    time.sleep(1)
    idle = 100 * (time.process_time() - used)
    rows = [
        ["Median ms per scan", np.median(_milliseconds(times[1:])), "", ""],
        ["CPU, % of one core", busy, "", ""],
        ["CPU once the scans stop, % of one core", idle, "< 1", verdict(idle < 1)],
    ]
    return table([f"{name} at 10 Hz", OURS, "Target", ""], rows)


def _milliseconds(times: list[Timed]) -> list[float]:
    return [1000 * timed.seconds for timed in times]


def _median_of_stage(times: list[Timed], stage: str) -> float:
    return 1000 * float(np.median([timed.stages.get(stage, np.nan) for timed in times]))
