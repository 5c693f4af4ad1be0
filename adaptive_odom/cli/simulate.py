"""`adaptive-odom simulate`: a simulated scene as a ROS 2 bag, with exact poses."""

from __future__ import annotations

import argparse

from tqdm import tqdm

from adaptive_odom.cli.options import user_path
from adaptive_odom.io.bag.writer import CLOUD_TOPIC, REFERENCE_TOPIC, write_bag
from adaptive_odom.simulation import SCENES, simulate
from adaptive_odom.simulation.scenes import build_scene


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
    parser.add_argument("--scans", type=int, help="at 10 Hz (default: the scene's own, 80 to 150)")


def main(args: argparse.Namespace) -> int:
    scans = simulate(args.scene, args.seed, args.scans)
    count = args.scans or build_scene(args.scene, args.seed).scans
    with tqdm(scans, total=count, unit="scan", leave=False, disable=None) as progress:
        write_bag(args.out, progress)
    print(f"Wrote {count} scans on {CLOUD_TOPIC} and poses on {REFERENCE_TOPIC} to {args.out}")
    return 0
