"""Feed the real node 2 MB scans over DDS, and report losses, latency, CPU time and memory."""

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

from adaptive_odom.geometry import Array, se3_exp
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.odometry import Odometry
from adaptive_odom.ros import fastdds_profile
from adaptive_odom.ros.messages import header_of, scan_message
from adaptive_odom.ros.playback.node_process import running_node
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import BEAMS_64, SWEEP_NS
from benchmarks import report

PAGE = Path(__file__).resolve().parent.parent / "docs/measurements/node.md"
RATE = 20  # scans a second, of all LiDARs; one alone goes at twice its simulated speed
FRAMES = ("front", "rear")
T_FRONT_REAR = se3_exp(np.array([-2.0, 0, 0, 0, 0, 0])) @ se3_exp(np.array([0, 0, 0, 0, 0, np.pi]))
POINTS = 131_072  # of 16 bytes
START_NS = 1_700_000_000 * 10**9


@dataclass
class Record:
    sent: dict[int, float] = field(default_factory=dict)  # by the scan's number
    answered: dict[int, float] = field(default_factory=dict)
    reports: list[dict[str, str]] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)
    cpu_share: float = 0.0  # of one core, for the node's whole process


def shuttle(mount: Array) -> list[Scan]:
    """A drive from rest to rest and its mirror image in time, which can repeat for ever."""
    scene = replace(build_scene("hard_braking"), sensor=BEAMS_64)
    motion = scene.motion
    scene = replace(scene, motion=lambda times: motion(times) @ mount)
    out, back = [], []
    for number in range(82):
        scan, _ = scene.scan(number)
        points = np.full((POINTS, 3), np.nan, np.float32)
        points[: len(scan.points)] = scan.points
        assert scan.point_times is not None
        times = np.resize(scan.point_times, POINTS)
        out.append(Scan(points, 0, times))
        back.append(Scan(points, 0, times.max() - times))
    return out + back[::-1]


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def ticks(count: int, rate: float = RATE) -> Iterator[int]:
    start = time.perf_counter()
    for number in range(count):
        time.sleep(max(start + number / rate - time.perf_counter(), 0))
        yield number


def estimator_alone(scans: list[Scan]) -> float:
    """Mean milliseconds per scan without ROS, at the same pace."""
    odometry, seconds = Odometry(), []
    for number in ticks(len(scans)):
        scan, start = scans[number], time.perf_counter()
        odometry.register(scan.points, number * SWEEP_NS / 1e9, scan.point_times)
        seconds.append(time.perf_counter() - start)
    return 1000 * float(np.mean(seconds[RATE:]))


def feed(drives: list[list[Scan]], seconds: int, reliability: str) -> Record:
    """`drives` has one for each LiDAR. Their scans are sent in one burst."""
    record, messages = Record(), [list(map(scan_message, scans)) for scans in drives]
    rate, frames = RATE // len(drives), StaticFrames()
    frames.links = {FRAMES[1]: (FRAMES[0], T_FRONT_REAR)} if len(drives) > 1 else {}

    def on_odometry(message: Any) -> None:
        now, stamp = time.perf_counter(), message.header.stamp
        record.answered[(stamp.sec * 10**9 + stamp.nanosec - START_NS) // SWEEP_NS] = now

    def on_diagnostics(message: Any) -> None:
        record.reports.append({entry.key: entry.value for entry in message.status[0].values})

    with running_node(reliability=reliability, topic=",".join(FRAMES[: len(drives)])) as node:
        node.player.publish_static(frames)
        node.listen(OdometryMessage, "adaptive_odom/odom", on_odometry)
        node.listen(DiagnosticArray, "/diagnostics", on_diagnostics)
        node.wait_for(lambda: record.reports[1:], "the node's diagnostics")
        cpu_at_start = cpu_seconds(node.process.pid)
        for number in ticks(seconds * rate, rate):
            record.sent[number] = time.perf_counter()
            for publisher, own, frame in zip(
                node.player.publishers, messages, FRAMES, strict=False
            ):
                message = own[number % len(own)]
                message.header = header_of(START_NS + number * SWEEP_NS, frame)
                publisher.publish(message)
            if number % rate == 0:
                status = Path(f"/proc/{node.process.pid}/status").read_text()
                record.megabytes.append(int(status.split("VmRSS:")[1].split()[0]) / 1000)
        reports = len(record.reports)
        node.wait_for(lambda: len(record.reports) > reports + 1, "the last scans")
        record.cpu_share = (cpu_seconds(node.process.pid) - cpu_at_start) / seconds
    return record


def summary(record: Record, lidars: int, alone: float) -> str:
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
    sent, received = lidars * len(record.sent), int(record.reports[-1]["scans received"])
    lost = max(sent - received, lidars * (len(record.sent) - len(record.answered)))
    settled = np.array_split(record.megabytes, 5)[1:]
    early, late = float(max(settled[0])), float(max(settled[-1]))
    median, tail = np.percentile(latency, [50, 99])
    return report.table(
        ["Figure", "Measured", "Target"],
        [
            ["Scans lost", f"{lost} of {sent}", f"0: {report.verdict(lost == 0)}"],
            ["Publication to odometry, median (ms)", median, ""],
            ["Publication to odometry, 99th percentile (ms)", tail, ""],
            ["Estimator without ROS, mean (ms)", alone, ""],
            ["Estimator in the node, mean (ms)", estimator, ""],
            ["Waiting behind a slow scan, mean (ms)", waiting, ""],
            [
                "Added by the node, mean (ms)",
                added,
                f"2: {report.verdict(added <= 2)}" if lidars == 1 else "",
            ],
            ["CPU time of the node's process (% of a core)", 100 * record.cpu_share, ""],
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
    parser.add_argument(
        "--lidars", type=int, choices=(1, 2), default=1, help="1 at 20 Hz, or 2 at 10 Hz"
    )
    parser.add_argument("--reliability", choices=("reliable", "best_effort"), default="reliable")
    parser.add_argument("--no-profile", action="store_true", help="leave Fast DDS at its defaults")
    parser.add_argument("--write", action="store_true", help=f"put the table in {PAGE.name}")
    args = parser.parse_args()
    if args.seconds < 10:
        parser.error("--seconds must be at least 10")
    if not args.no_profile:
        os.environ[fastdds_profile.variable()] = str(fastdds_profile.profile_path())

    drives = [shuttle(mount) for mount in (np.eye(4), T_FRONT_REAR)[: args.lidars]]
    alone = estimator_alone(drives[0]) if args.lidars == 1 else np.nan
    record = feed(drives, args.seconds, args.reliability)
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    text = (
        f"{args.seconds} s, {args.reliability}, {'without' if args.no_profile else 'with'} the "
        f"profile. {processor[1] if processor else platform.machine()}, {os.cpu_count()} cores "
        f"shared by node and publisher, load average {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}.\n\n"
    ) + summary(record, args.lidars, alone)
    print(text)
    if args.write:
        part = "node-benchmark" if args.lidars == 1 else "two-lidars-benchmark"
        report.rewrite(PAGE, part, report.without_targets(text))


if __name__ == "__main__":
    main()
