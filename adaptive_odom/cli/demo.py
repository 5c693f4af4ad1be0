"""`adaptive-odom demo`: a simulated drive with an IMU, through the real node if ROS 2 is here."""

from __future__ import annotations

import argparse
import math
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from adaptive_odom.cli.options import user_path
from adaptive_odom.cli.progress import progress
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.metrics import distances_along, offsets_from_start, segment_error
from adaptive_odom.evaluation.report.figures import draw_overview
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.odometry import Odometry
from adaptive_odom.ros.playback.zenoh import prefer_dds
from adaptive_odom.scan import ImuSample, Scan
from adaptive_odom.simulation.inertial import Imu
from adaptive_odom.simulation.scenes import build_scene

SEGMENT = 10.0  # m


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=user_path,
        default=Path("results"),
        help="folder for demo.png (default: results)",
    )
    parser.add_argument("--scans", type=int, default=150, help="length of the drive (default: 150)")
    parser.add_argument("--offline", action="store_true", help="leave ROS 2 out even if it is here")


def main(args: argparse.Namespace) -> int:
    if args.scans < 1:
        raise ValueError(f"scans must be at least 1, not {args.scans}")
    results.make_folder(args.out)
    imu = Imu()
    messages, reference = _simulate(args.scans, imu)
    scans = [message for message in messages if isinstance(message, Scan)]
    if args.offline or find_spec("rclpy") is None:
        print("Running offline, without ROS 2", flush=True)
        poses, alpha, c = _offline(messages, imu.T_lidar_imu)
    else:
        prefer_dds()  # before rclpy is imported
        from adaptive_odom.ros.playback.round_trip import through_the_node

        print("Playing over DDS into the node, which runs in another process", flush=True)
        frames = StaticFrames()
        frames.links[messages[0].frame_id] = (scans[0].frame_id, imu.T_lidar_imu)
        with progress(len(scans), "scan") as advance:
            poses, alpha, c = through_the_node(messages, frames, advance)

    alpha[0] = c[0] = math.nan  # the first scan has nothing to learn from
    picture = args.out.absolute() / "demo.png"
    replaced = " (replaces the last one)" if picture.exists() else ""
    stamps = np.array([scan.stamp for scan in scans])
    draw_overview(picture, poses, stamps, alpha, c, poses[0] @ invert(reference[0]) @ reference)
    print(f"Poses:   {len(poses)} for {len(scans)} scans")
    print(f"Drift:   {_drift(poses, reference)}")
    print(f"Picture: {picture}{replaced}")
    return 0


def _simulate(count: int, imu: Imu) -> tuple[list[Scan | ImuSample], Array]:
    """Each scan after the IMU's samples of its sweep, and the true poses."""
    scene, truth = build_scene("traffic"), []
    messages: list[Scan | ImuSample] = []
    print("Simulating a drive in traffic, with an IMU", flush=True)
    with progress(count, "scan") as advance:
        for number in range(count):
            scan, pose = scene.scan(number)
            messages += [*imu.samples(scene, number), scan]
            truth.append(pose)
            advance()
    return messages, np.array(truth)


def _offline(
    messages: Sequence[Scan | ImuSample], T_lidar_imu: Array
) -> tuple[Array, Array, Array]:
    odometry, estimates = Odometry(), []
    odometry.set_imu_mount(T_lidar_imu)
    for message in messages:
        if isinstance(message, Scan):
            estimates.append(odometry.register(message.points, message.stamp, message.point_times))
        else:
            odometry.add_imu(message.stamp_ns / 1e9, message.angular_velocity, message.acceleration)
    poses = np.array([estimate.pose for estimate in estimates])
    return poses, np.array([e.alpha for e in estimates]), np.array([e.c for e in estimates])


def _drift(poses: Array, reference: Array) -> str:
    offset = np.linalg.norm(offsets_from_start(poses, reference)[-1])
    at_the_end = f"{offset:.3f} m after {distances_along(reference)[-1]:.1f} m"
    error = segment_error(poses, reference, SEGMENT)
    return at_the_end if math.isnan(error) else f"{at_the_end}, {error:.2f} % per {SEGMENT:g} m"
