"""`adaptive-odom play`: any readable recording, as PointCloud2, Imu and TwistStamped."""

from __future__ import annotations

import argparse
import os
import posixpath
import time
from importlib.util import find_spec
from typing import NamedTuple

from adaptive_odom.cli.options import (
    add_recording_arguments,
    add_settings_arguments,
    config_from,
    recording_path,
    warn,
)
from adaptive_odom.cli.progress import progress
from adaptive_odom.io.recording import Recording, open_recording
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.fastdds_profile import use_profile_by_default
from adaptive_odom.scan import Scan

SETTLING_TIME = 0.5  # s after the first subscriber, for its /tf_static and for the others
SAMPLE_PATIENCE = 3.0  # s that it gets to find the other topics, which it may not want


class Topics(NamedTuple):
    scans: str
    imu: str  # empty if there is none to play
    wheels: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=recording_path, metavar="DATA", help="a bag or a folder of scans"
    )
    parser.add_argument(
        "--to", metavar="TOPIC", help="where to publish (default: --topic, the bag's, or points)"
    )
    parser.add_argument(
        "--imu",
        type=os.path.expanduser,
        metavar="TOPIC|FILE|none",
        help="what to play of IMUs; by default the LiDAR's own topic, or imu.csv beside the scans",
    )
    parser.add_argument("--speed", type=float, default=1.0, help="2 plays twice as fast")
    parser.add_argument("--loop", action="store_true", help="start again at the end")
    parser.add_argument("--clock", action="store_true", help="publish each stamp on /clock")
    add_recording_arguments(parser)
    add_settings_arguments(parser)


def main(args: argparse.Namespace) -> int:
    if not args.speed >= 1e-3:
        raise ValueError(f"--speed must be at least 0.001, not {args.speed:g}")
    if find_spec("rclpy") is None:
        raise ValueError("this needs ROS 2: source its setup.bash, or use `run`, which does not")
    config = config_from(args)
    recording = open_recording(
        args.data,
        config.topic,
        config,
        reference="none",
        rate=args.rate,
        kitti_correction=args.kitti_correction,
        warn=warn,
        imu=args.imu,
    )
    for note in recording.notes:
        print(note)
    try:
        _play(recording, _topics(recording, config, args), args)
    except KeyboardInterrupt:  # the usual way to end a replay
        print("Stopped")
    return 0


def _topics(recording: Recording, config: NodeConfig, args: argparse.Namespace) -> Topics:
    """Those on which a node with the same settings, in the namespace of the scans, looks."""
    scans = args.to or recording.topic or config.topic or "points"
    imu = "imu" if config.imu_topic in ("auto", "none") else config.imu_topic
    if recording.topic and not args.to and recording.imu_name.startswith("/"):
        imu = recording.imu_name
    home = posixpath.dirname((args.to or "").split(",")[0].strip())
    return Topics(
        scans,
        posixpath.join(home, imu) if recording.imu_name else "",
        posixpath.join(home, config.wheel_topic) if recording.wheel_name else "",
    )


def _play(recording: Recording, topics: Topics, args: argparse.Namespace) -> None:
    from adaptive_odom.ros.playback.player import Player, ros_node

    use_profile_by_default()
    with ros_node("adaptive_odom_play") as node:
        player = Player(node, topics.scans, args.clock, topics.imu, topics.wheels)
        player.publish_static(recording.static_frames())
        print(f"Waiting for a subscriber to {', '.join(player.topic_names)}", flush=True)
        while not any(publisher.get_subscription_count() for publisher in player.publishers):
            time.sleep(0.05)
        deadline = time.monotonic() + SAMPLE_PATIENCE
        while (
            not (player.is_heard() and player.samples_are_heard()) and time.monotonic() < deadline
        ):
            time.sleep(0.05)
        time.sleep(SETTLING_TIME)
        while True:
            messages = (m for m in recording.messages() if not isinstance(m, Scan) or len(m.points))
            count = 0
            with progress(recording.scan_count, "scan") as advance:
                for _ in player.play(messages, args.speed):
                    count += 1
                    advance()
            print(f"Played {count} scans", flush=True)
            if not (args.loop and count):
                return
