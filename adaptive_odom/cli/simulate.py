"""`adaptive-odom simulate`: a simulated scene as a ROS 2 bag, with exact poses."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator

from tqdm import tqdm

from adaptive_odom.cli.options import user_path
from adaptive_odom.io.bag import writer
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.scan import ImuSample, Scan, WheelSample
from adaptive_odom.simulation import SCENES, SENSORS
from adaptive_odom.simulation.inertial import Imu, Wheels, aided_messages
from adaptive_odom.simulation.scenes import build_scene, checked_count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scene",
        nargs="?",
        default="traffic",
        metavar="SCENE",
        help=f"one of {', '.join(SCENES)} (default: %(default)s)",
    )
    parser.add_argument("--out", type=user_path, required=True, help="the bag folder to create")
    parser.add_argument("--seed", type=int, default=0, help="changes layout, motion and noise")
    parser.add_argument("--scans", type=int, help="at 10 Hz (default: the scene's own, 80 to 200)")
    parser.add_argument("--lidar", help=f"one of {', '.join(SENSORS)} (default: the scene's own)")
    parser.add_argument("--no-imu", action="store_true", help=f"write no {writer.IMU_TOPIC}")
    parser.add_argument("--no-wheels", action="store_true", help=f"write no {writer.WHEEL_TOPIC}")


def main(args: argparse.Namespace) -> int:
    scene = build_scene(args.scene, args.seed, args.lidar)
    count = checked_count(args.scans, scene)
    frames, topics = StaticFrames(), [f"poses on {writer.REFERENCE_TOPIC}"]
    imu, wheels = None, None
    if not args.no_imu:
        imu = Imu()
        frames.links[ImuSample.frame_id] = Scan.frame_id, imu.T_lidar_imu
        topics.append(f"an IMU on {writer.IMU_TOPIC}")
    if not args.no_wheels and scene.T_base_sensor is not None:
        wheels = Wheels()
        frames.links[Scan.frame_id] = WheelSample.frame_id, scene.T_base_sensor
        topics.append(f"wheels on {writer.WHEEL_TOPIC}")

    writer.write_bag(args.out, _counted(aided_messages(scene, count, imu, wheels), count), frames)
    print(f"Wrote {count} scans on {writer.CLOUD_TOPIC} and {', '.join(topics)} to {args.out}")
    return 0


def _counted(items: Iterable[writer.Item], scans: int) -> Iterator[writer.Item]:
    with tqdm(total=scans, unit="scan", leave=False, disable=None) as progress:
        for item in items:
            yield item
            progress.update(isinstance(item, tuple))
