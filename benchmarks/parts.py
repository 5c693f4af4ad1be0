"""The benchmark's parts, the options that all its commands share, and measuring one part."""

from __future__ import annotations

import argparse
import importlib
import sys
from pathlib import Path
from typing import Any

from benchmarks import report
from benchmarks.plan import Plan
from benchmarks.processes import THREADS
from benchmarks.recordings import has_real_data

# Each part is the function of its name in this module, and has a place on one of report.PAGES.
PARTS = {
    "real": "accuracy",
    "speed": "speed",
    "release_speed": "release_speed",
    "mapping_speed": "release_speed",
    "hard": "stress",
    "starts": "stress",
    "simulated": "accuracy",
    "stress": "stress",
    "tails": "stress",
    "ablation": "ablation",
    "weights": "ablation",
    "edges": "ablation",
    "effort": "ablation",
    "covariance": "uncertainty",
    "tunnel": "uncertainty",
    "standstill": "robustness",
    "dropouts": "robustness",
    "growth": "growth",
    "memory": "growth",
}
# These run only if they are named.
EXTRA_PARTS = {
    "simulated_peers": "accuracy",
    "stress_kernels": "stress",
    "ablation_simulated": "ablation",
}
PACKAGES = ("inertial", "mapping")  # likewise; each is a command of its own, with its own page
NEED_REAL_DATA = ("real", "stress", "stress_kernels", "ablation", "effort", "mapping_speed")
NEED_THIS_TREE = ("speed", "tunnel", "standstill", "growth", "memory", "mapping", "cost")
NEED_THIS_TREE += ("ablation", "weights", "edges")
ALWAYS_ON_THE_CPU = ("mapping", "cost", "release_speed", "mapping_speed")  # they report CPU time


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", "--scenes", nargs="+", default=["*"], metavar="NAME", help="such as 'kitti*'")
    add("--quick", action="store_true", help="fewer seeds and kernels")
    add("--jobs", type=int, default=THREADS, help="runs at a time")
    add("--device", choices=("cpu", "cuda", "auto"), default="cpu", help="for ours")
    add("--tree", type=Path, help="run the estimator of this built source tree in place of ours")


def plan_for(
    parser: argparse.ArgumentParser, args: argparse.Namespace, parts: list[str], **more: Any
) -> Plan:
    if args.jobs < 1:
        parser.error("--jobs must be at least 1")
    if args.tree and not list(args.tree.glob("adaptive_odom/compute/_routines*")):
        parser.error(f"{args.tree} is not built: run `python setup.py build_ext --inplace` there")
    if args.tree and (refused := [part for part in parts if part in NEED_THIS_TREE]):
        parser.error(f"'{refused[0]}' cannot run in another tree: name other parts")
    if args.device != "cpu":
        if more.get("write"):
            parser.error("only runs on the CPU are written down, as they are the same each time")
        for part in (part for part in parts if part in ALWAYS_ON_THE_CPU):
            print(f"'{part}' runs on the CPU, whatever --device says.", file=sys.stderr)
    tree = args.tree and args.tree.resolve()
    more |= {"quick": args.quick, "jobs": args.jobs, "device": args.device}
    return Plan(tuple(args.only), tree=tree, **more)


def is_whole(plan: Plan) -> bool:
    """Whether a part then makes every one of its runs."""
    return (plan.only, plan.rows) == (Plan.only, Plan.rows) and not plan.quick and has_real_data()


def tables_of(part: str, plan: Plan) -> str:
    module = importlib.import_module(f"benchmarks.{(PARTS | EXTRA_PARTS)[part]}")
    tables = getattr(module, part)(plan)
    for page in report.PAGES if plan.write else ():
        if report.has_place(page, part):
            report.rewrite(page, "machine", report.machine())
            report.rewrite(page, part, report.without_targets(tables))
    return str(tables)
