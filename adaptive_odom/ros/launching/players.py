"""The command that plays `bag`: our `play`, or `ros2 bag play` where that lacks its libraries."""

from __future__ import annotations

import posixpath
import subprocess
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from adaptive_odom.config import NO_TOPIC, settings_of
from adaptive_odom.io.imu_choice import choose_imu_topic
from adaptive_odom.io.ros_messages import IMU, LASER_SCAN, is_cloud
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.scan import topic_names

NEEDED_BY_PLAY = ("rosbags", "mcap", "tqdm")
METADATA = "metadata.yaml"
DISCOVERY_TIME = 3  # s that `ros2 bag play` waits, as it knows nothing of subscribers
DELIVERY_TIME = 30_000  # ms that it stays for its last scans, which are otherwise lost as it ends
REMEDY = "or install the libraries that adaptive_odom's own player needs: pip install " + " ".join(
    NEEDED_BY_PLAY
)


@dataclass(frozen=True)
class Player:
    command: list[str]
    parameters: dict[str, Any]  # what the node needs in order to take what is played


def can_play(python: str) -> bool:
    """Asks the node's own Python, which is not that of `ros2 launch` if a venv built the node."""
    check = f"import importlib.util as u; exit(not all(map(u.find_spec, {NEEDED_BY_PLAY})))"
    return subprocess.run([python, "-c", check], check=False).returncode == 0


def own_player(
    python: str, bag: str, settings: Mapping[str, Any], namespace: str, clock: bool
) -> Player:
    topics = [posixpath.join(namespace, name) for name in topic_names(settings.get("topic"))]
    topic = ",".join(topics) or posixpath.join(namespace, "points")
    command = [python, "-m", "adaptive_odom", "play", bag, "--to", topic]
    known = settings_of(NodeConfig)  # and a plugin's setting is KERNEL.NAME
    command += [
        f"--set={name}={value}" for name, value in settings.items() if name in known or "." in name
    ]
    # `play` reads the bag's point times, and sends them on in plain seconds.
    parameters = {"topic": topic, "time_field": "auto", "time_unit": "auto", "time_origin": "auto"}
    # It resolves relative names beside the first LiDAR's, and the node would in its namespace.
    for name, value in _named_aids(settings).items():
        parameters[name] = posixpath.join(posixpath.dirname(topic_names(topic)[0]), value)
    return Player(command + ["--clock"] * clock, parameters)


def rosbag_player(
    bag: str, settings: Mapping[str, Any], namespace: str, clock: bool, warn: Callable[[str], None]
) -> Player:
    """Plays only the topics that the node reads. A bag's /cmd_vel could move a real robot."""
    if Path(bag).name == METADATA:  # rosbag2 takes only the folder, or a file of messages
        bag = str(Path(bag).parent)
    types = _recorded_types(Path(bag))
    names = topic_names(settings.get("topic")) or [_only_scan_topic(bag, namespace, types)]
    scans = [_as_recorded(bag, name, namespace, types) for name in names]
    aids = {
        key: _as_recorded(bag, name, namespace, types)
        for key, name in _named_aids(settings).items()
    }
    if settings.get("imu_topic", "auto") == "auto":
        imu_topics = [topic for topic, kind in types.items() if kind == IMU]
        imu_topic, reason = choose_imu_topic("auto", imu_topics, scans[0])
        if imu_topic:
            aids["imu_topic"] = imu_topic
        elif reason or not types:
            warn(reason or f"{bag} lists no topics. To play its IMU, name it in imu_topic")
    command = ["ros2", "bag", "play", bag, "--delay", str(DISCOVERY_TIME)]
    command += ["--wait-for-all-acked", str(DELIVERY_TIME), *["--clock"] * clock]
    command += ["--topics", *scans, *aids.values(), "/tf_static"]
    return Player(command, {"topic": ",".join(scans), **aids})


def _named_aids(settings: Mapping[str, Any]) -> dict[str, str]:
    topics = {name: str(settings.get(name, "")) for name in ("imu_topic", "wheel_topic")}
    return {name: t for name, t in topics.items() if t.lower() not in ("auto", *NO_TOPIC)}


def _recorded_types(bag: Path) -> dict[str, str]:
    """Each recorded topic's type. Empty for a bag's bare file, which only rosbag2 can open."""
    if bag.is_file() and bag.suffix in (".mcap", ".db3"):
        return {}
    try:
        metadata = yaml.safe_load((bag / METADATA).read_bytes())
        entries = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
        topics = [entry["topic_metadata"] for entry in entries if entry["message_count"]]
        return {topic["name"]: topic["type"] for topic in topics}
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        mend = "Mend it with `ros2 bag reindex`" if bag.is_dir() else "Give one"
        raise ValueError(f"{bag} is no whole ROS 2 bag. {mend}, {REMEDY}") from None


def _only_scan_topic(bag: str, namespace: str, types: dict[str, str]) -> str:
    clouds = [topic for topic, kind in types.items() if is_cloud(kind)]
    topics = clouds or [topic for topic, kind in types.items() if kind == LASER_SCAN]
    if {"/points", posixpath.join(namespace, "points")} & set(topics):
        return "points"
    if len(topics) != 1:
        found = f"has scans on {', '.join(topics)}" if topics else "lists no topic with scans"
        raise ValueError(f"{bag} {found}. Choose with topic:=NAME, or NAME,NAME")
    return topics[0]


def _as_recorded(bag: str, name: str, namespace: str, types: dict[str, str]) -> str:
    candidates = [posixpath.join(namespace, name), posixpath.join("/", name)]
    recorded = [topic for topic in candidates if topic in types or not types]
    if not recorded:
        raise ValueError(f"{bag} has nothing on {candidates[0]}. Its topics: {', '.join(types)}")
    return recorded[0]
