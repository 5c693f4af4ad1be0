"""What a 400 Hz IMU costs the real node in CPU time, and how long a late one delays a pose."""

from __future__ import annotations

import argparse
import os
import platform
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.ros import fastdds_profile
from adaptive_odom.ros.playback.node_process import running_node
from adaptive_odom.scan import ImuSample, Scan
from adaptive_odom.simulation.inertial import Imu
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import SWEEP
from benchmarks import report
from benchmarks.node_latency import PAGE, cpu_seconds

IMU = Imu(rate=400.0)
WARM_UP = 40  # scans, in which the estimator finds its velocity and learns the IMU
LATENESS = 20  # samples, or 50 ms


class Run(NamedTuple):
    core_share: float  # per cent, of the node's whole process
    imu_wait: float  # ms per scan
    imu_state: str
    prediction_rate: float  # Hz


def interleaved(
    scans: Sequence[Scan], samples: Sequence[ImuSample], late: int
) -> list[Scan | ImuSample]:
    """Each scan at the end of its sweep, with the samples `late` places behind."""
    messages: list[Scan | ImuSample] = []
    sent = 0
    for number, scan in enumerate(scans, start=1):
        due = len(samples) * number // len(scans) - late
        messages += [*samples[sent:due], scan]
        sent = due
    return messages


def run(messages: Sequence[Scan | ImuSample], with_predictions: bool = False) -> Run:
    has_imu = any(isinstance(message, ImuSample) for message in messages)
    frames = StaticFrames()
    frames.links["imu"] = ("lidar", IMU.T_lidar_imu)
    reports: list[dict[str, str]] = []
    predictions: list[Any] = []
    with running_node("imu" if has_imu else "", queue_size=100, threads=1) as node:
        node.player.publish_static(frames)
        if with_predictions:
            node.listen(Odometry, "adaptive_odom/odom_predicted", predictions.append)
        node.listen(
            DiagnosticArray,
            "/diagnostics",
            lambda message: reports.append({v.key: v.value for v in message.status[0].values}),
        )
        node.wait_for(lambda: reports, "the node's diagnostics")
        marks = [
            (cpu_seconds(node.process.pid), len(predictions), len(reports))
            for _ in node.player.play(messages)
        ]
    # Per second of the drive, which a busy computer takes longer to play.
    seconds = SWEEP * (len(marks) - 1 - WARM_UP)
    cpu, predicted, _ = np.subtract(marks[-1], marks[WARM_UP])
    waits = [float(values["time waiting for IMU (ms)"]) for values in reports[marks[WARM_UP][2] :]]
    return Run(100 * cpu / seconds, float(np.mean(waits)), reports[-1]["imu"], predicted / seconds)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.node_imu", description=__doc__)
    parser.add_argument("--seconds", type=int, default=20, help="of each run (default: 20)")
    parser.add_argument("--write", action="store_true", help=f"put the table in {PAGE.name}")
    args = parser.parse_args()
    if args.seconds < 3:
        parser.error("--seconds must be at least 3")
    fastdds_profile.use_profile_by_default()

    scene, numbers = build_scene("street"), range(WARM_UP + 10 * args.seconds)
    scans = [scene.scan(number)[0] for number in numbers]
    samples = [sample for number in numbers for sample in IMU.samples(scene, number)]
    on_time, late = (interleaved(scans, samples, lateness) for lateness in (0, LATENESS))
    runs = {
        "No IMU": run(scans),
        "IMU": run(on_time),
        "IMU, and a subscriber to `~/odom_predicted`": run(on_time, with_predictions=True),
        "IMU that comes 50 ms late": run(late),
    }
    base = runs["No IMU"].core_share
    header = ["Run", "CPU (% of a core)", "Added", "Wait for the IMU (ms)", "Predictions (Hz)"]
    rows = [
        [name, r.core_share, r.core_share - base, r.imu_wait, r.prediction_rate]
        for name, r in runs.items()
    ]
    text = (
        f"{args.seconds} s each. {os.cpu_count()} cores shared by node and publisher, "
        f"load average {os.getloadavg()[0]:.1f}, "
        f"Python {platform.python_version()}.\n\n{report.table(header, rows)}"
    )
    print(text)
    for name, result in list(runs.items())[1:]:
        verdict = report.verdict(result.core_share - base <= 10)
        print(f"{name}: IMU {result.imu_state}. At most 10 % of a core added: {verdict}")
    if args.write:
        report.rewrite(PAGE, "imu-benchmark", text)


if __name__ == "__main__":
    main()
