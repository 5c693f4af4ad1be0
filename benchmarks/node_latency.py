"""Feed the real node 2 MB scans at 20 Hz over DDS, and report losses, latency and memory."""

from __future__ import annotations

import argparse
import os
import platform
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry as OdometryMessage

from adaptive_odom.odometry import Odometry
from adaptive_odom.ros import fastdds_profile
from adaptive_odom.ros.messages import header_of, scan_message
from adaptive_odom.ros.playback.node_process import running_node
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import BEAMS_64, SWEEP_NS
from benchmarks import report

ROOT = Path(__file__).resolve().parent.parent
RATE = 20  # Hz, so the simulated sweeps of 0.1 s go by at twice their speed
POINTS = 131_072  # of 16 bytes
START_NS = 1_700_000_000 * 10**9


@dataclass
class Record:
    sent: dict[int, float] = field(default_factory=dict)  # by the scan's number
    answered: dict[int, float] = field(default_factory=dict)
    reports: list[dict[str, str]] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)


def shuttle() -> list[Scan]:
    """A drive from rest to rest and its mirror image in time, which can repeat for ever."""
    scene = replace(build_scene("hard_braking"), sensor=BEAMS_64)
    out, back = [], []
    for number in range(82):
        scan, _ = scene.scan(number)
        points = np.full((POINTS, 3), np.nan, np.float32)
        points[: len(scan.points)] = scan.points
        times = np.resize(scan.point_times, POINTS)
        out.append(Scan(points, 0, times))
        back.append(Scan(points, 0, times.max() - times))
    return out + back[::-1]


def ticks(count: int) -> Iterator[int]:
    start = time.perf_counter()
    for number in range(count):
        time.sleep(max(start + number / RATE - time.perf_counter(), 0))
        yield number


def estimator_alone(scans: list[Scan]) -> float:
    """Mean milliseconds per scan without ROS, at the same pace."""
    odometry, seconds = Odometry(), []
    for number in ticks(len(scans)):
        scan, start = scans[number], time.perf_counter()
        odometry.register(scan.points, number * SWEEP_NS / 1e9, scan.point_times)
        seconds.append(time.perf_counter() - start)
    return 1000 * float(np.mean(seconds[RATE:]))


def feed(scans: list[Scan], count: int, reliability: str) -> Record:
    record, messages = Record(), [scan_message(scan) for scan in scans]

    def on_odometry(message: Any) -> None:
        now, stamp = time.perf_counter(), message.header.stamp
        record.answered[(stamp.sec * 10**9 + stamp.nanosec - START_NS) // SWEEP_NS] = now

    def on_diagnostics(message: Any) -> None:
        record.reports.append({entry.key: entry.value for entry in message.status[0].values})

    with running_node(reliability=reliability) as node:
        node.listen(OdometryMessage, "adaptive_odom/odom", on_odometry)
        node.listen(DiagnosticArray, "/diagnostics", on_diagnostics)
        node.wait_for(lambda: record.reports, "the node's diagnostics")
        for number in ticks(count):
            message = messages[number % len(messages)]
            message.header = header_of(START_NS + number * SWEEP_NS, "lidar")
            record.sent[number] = time.perf_counter()
            node.player.publisher.publish(message)
            if number % RATE == 0:
                status = Path(f"/proc/{node.process.pid}/status").read_text()
                record.megabytes.append(int(status.split("VmRSS:")[1].split()[0]) / 1000)
        reports = len(record.reports)
        node.wait_for(lambda: len(record.reports) > reports + 1, "the last scans")
    return record


def summary(record: Record, alone: float) -> str:
    latency = 1000 * np.array([at - record.sent[number] for number, at in record.answered.items()])
    # A report gives the means of one second, and counts for the scans tracked in it.
    weights = np.diff([int(values["scans tracked"]) for values in record.reports], prepend=0)
    estimator, waiting, added = (
        float(np.average([float(values.get(key, 0)) for values in record.reports], weights=weights))
        for key in (
            "time per scan (ms)",
            "time behind earlier scans (ms)",
            "time added by node (ms)",
        )
    )
    lost = len(record.sent) - len(record.answered)
    settled = np.array_split(record.megabytes, 5)[1:]
    early, late = float(max(settled[0])), float(max(settled[-1]))
    median, tail = np.percentile(latency, [50, 99])
    return report.table(
        ["Figure", "Measured", "Target"],
        [
            ["Scans lost", f"{lost} of {len(record.sent)}", f"0: {report.verdict(lost == 0)}"],
            ["Publication to odometry, median (ms)", median, ""],
            ["Publication to odometry, 99th percentile (ms)", tail, ""],
            ["Estimator without ROS, mean (ms)", alone, ""],
            ["Estimator in the node, mean (ms)", estimator, ""],
            ["Waiting behind a slow scan, mean (ms)", waiting, ""],
            ["Added by the node, mean (ms)", added, f"2: {report.verdict(added <= 2)}"],
            [
                "Transport both ways, the rest of the mean (ms)",
                latency.mean() - estimator - waiting - added,
                "",
            ],
            ["Peak memory in the second fifth of the run (MB)", early, ""],
            [
                "Peak memory in the last fifth (MB)",
                late,
                f"+5 %: {report.verdict(late <= 1.05 * early)}",
            ],
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.node_latency", description=__doc__)
    parser.add_argument("--seconds", type=int, default=600, help="default: 600")
    parser.add_argument("--reliability", choices=("reliable", "best_effort"), default="reliable")
    parser.add_argument("--no-profile", action="store_true", help="leave Fast DDS at its defaults")
    parser.add_argument("--write", action="store_true", help="put the table in docs/node.md")
    args = parser.parse_args()
    if args.seconds < 10:
        parser.error("--seconds must be at least 10")
    if not args.no_profile:
        os.environ[fastdds_profile.variable()] = str(fastdds_profile.profile_path())

    scans = shuttle()
    alone = estimator_alone(scans)
    record = feed(scans, args.seconds * RATE, args.reliability)
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    text = (
        f"{args.seconds} s, {args.reliability}, {'without' if args.no_profile else 'with'} the "
        f"profile. {processor[1] if processor else platform.machine()}, {os.cpu_count()} cores "
        f"shared by node and publisher, Python {platform.python_version()}.\n\n"
    ) + summary(record, alone)
    print(text)
    if args.write:
        report.rewrite(ROOT / "docs/node.md", "node-benchmark", text)


if __name__ == "__main__":
    main()
