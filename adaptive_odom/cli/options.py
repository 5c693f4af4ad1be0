"""Options that several commands share."""

from __future__ import annotations

import argparse
import os
import re
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

from adaptive_odom.cli.progress import warn
from adaptive_odom.config import kernel_values, settings_of, with_values
from adaptive_odom.evaluation.job import REPLAY_SETTINGS, Job
from adaptive_odom.io.reference.choice import reference_files
from adaptive_odom.io.settings_file import parse_setting, read_settings
from adaptive_odom.node_config import NodeConfig

TOPIC_NAME = re.compile(r"[\w/]+", re.ASCII)


def user_path(text: str) -> Path:
    """A shell leaves the ~ of `--out=~/results` alone, and makes '' of an unset variable."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def recording_path(text: str) -> Path:
    path = user_path(text)
    return path.parent if path.name == "metadata.yaml" else path


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--topic",
        action="append",
        help="the bag's cloud topic, if it has several; repeat it to fuse several LiDARs",
    )
    parser.add_argument(
        "--rate", type=float, metavar="HZ", help="the scans' rate, in place of their own times"
    )
    parser.add_argument(
        "--kitti-correction",
        action=argparse.BooleanOptionalAction,
        help="tilt the points up by KITTI's 0.205 degrees; by default the scans decide",
    )


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config", type=user_path, metavar="YAML", help="settings, as for the node"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="one of the settings below; beats --config, and may be repeated",
    )
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = _settings_help()


def add_job_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "--first", type=int, default=0, metavar="N", help="begin at this scan, counted from 0"
    )
    parser.add_argument("--last", type=int, metavar="N", help="end with this scan")
    parser.add_argument(
        "--reference",
        type=os.path.expanduser,
        metavar="FILE|TOPIC|none",
        help="a file of poses, a pose topic, or another bag; by default the recording's own",
    )
    parser.add_argument(
        "--imu",
        type=os.path.expanduser,
        metavar="TOPIC|FILE|none",
        help="by default the LiDAR's own topic, or imu.csv beside the scans",
    )
    parser.add_argument("--loops", action="store_true", help="also close loops")
    parser.add_argument(
        "--prior-map",
        type=user_path,
        metavar="FILE",
        help="also localise in this cloud; with --loops, extend it into a new map",
    )
    parser.add_argument(
        "--initial-pose",
        metavar="X,Y[,Z],YAW",
        help="roughly where the first scan is in the prior map, in m and rad, or as 3,-2,90deg",
    )
    parser.add_argument("--device", help="auto, cpu or cuda")
    add_settings_arguments(parser)
    parser.add_argument(
        "--overwrite", action="store_true", help="replace earlier results, once the new are whole"
    )


def config_from(args: argparse.Namespace) -> NodeConfig:
    """An option of its own beats --set, which beats the file."""
    layers = [read_settings(args.config, NodeConfig, warn) if args.config else {}]
    for assignment in args.set:
        name, text = split_assignment(assignment, "--set takes KEY=VALUE")
        layers.append({name: parse_setting(name, text, settings_of(NodeConfig))})
    own = {name: getattr(args, name, None) for name in ("device", "kernel")}
    own["topic"] = args.topic and ",".join(args.topic)
    layers.append({name: value for name, value in own.items() if value is not None})
    values: dict[str, Any] = {}
    for layer in layers:
        values |= layer | (kernel_values(layer["kernel"]) if "kernel" in layer else {})
    return with_values(NodeConfig(), values)


def split_assignment(assignment: str, usage: str) -> tuple[str, str]:
    name, equals, text = assignment.partition("=")
    if not equals:
        raise ValueError(f"{usage}, not '{assignment}'")
    return name.strip().removesuffix(":"), text  # ROS's name:=value


def job_from(args: argparse.Namespace, data: Path) -> Job:
    """Its paths are absolute, since a cluster's workers start elsewhere."""
    config, imu = config_from(args), _resolved(args.imu)
    if imu and TOPIC_NAME.fullmatch(imu) and not Path(imu).is_file():  # `none` and `auto` too
        config, imu = replace(config, imu_topic=imu), None
    return Job(
        data,
        config,
        _resolved(args.reference),
        args.rate,
        args.kitti_correction,
        bool(args.save_map),
        imu,
        args.loops,
        args.prior_map and args.prior_map.absolute(),
        config_file=args.config and args.config.absolute(),
        first=args.first,
        last=args.last,
        initial_pose=args.initial_pose,
    )


def _resolved(name: str | None) -> str | None:
    """Of a file or a bag, with or without :TOPIC. A topic, or `none`, stays as it is."""
    if not (name and reference_files(name)):
        return name
    return str(Path(name).resolve()) if Path(name).exists() else os.path.join(os.getcwd(), name)


def _settings_help() -> str:
    lines = ["settings:"]
    for name, setting in settings_of(NodeConfig).items():
        if name in REPLAY_SETTINGS and name != "topic":  # --topic is described above
            head = f"  {name}={str(setting.default).lower()} {setting.unit}".ljust(28)
            lines.append(
                textwrap.fill(setting.help, 100, initial_indent=head, subsequent_indent=" " * 28)
            )
    lines.append("  KERNEL.NAME=VALUE".ljust(28) + "A setting that the plugin KERNEL declares")
    return "\n".join(lines)
