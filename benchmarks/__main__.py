"""Measure the estimator beside its peers, and print Markdown tables."""

from __future__ import annotations

import argparse
import subprocess
import sys
import time

from adaptive_odom import Odometry
from adaptive_odom.compute import DeviceError
from benchmarks import report
from benchmarks.parts import (
    EXTRA_PARTS,
    NEED_REAL_DATA,
    PACKAGES,
    PARTS,
    add_arguments,
    is_whole,
    plan_for,
    tables_of,
)
from benchmarks.peers import ADAPTERS, installed
from benchmarks.plan import Plan
from benchmarks.processes import confine_to_cores
from benchmarks.recordings import has_real_data

QUICK_PARTS = ("real", "hard", "simulated", "stress", "tails", "covariance", "tunnel")
BESIDE_PEERS = {"real", "simulated", "simulated_peers", "inertial"}
NAMES = (*PARTS, *EXTRA_PARTS, *PACKAGES)


def parse_arguments() -> tuple[list[str], Plan]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of {', '.join(NAMES)} (default: up to memory)")
    add_arguments(parser)
    add("--no-peers", "--stored-peers", action="store_true", help="take their recorded accuracy")
    add("--peers", nargs="+", default=(), choices=ADAPTERS, help="run only these")
    add("--scans", type=int, metavar="N", help="time or ablate only the first scans")
    add("--rows", nargs="+", default=["*"], metavar="NAME", help="of ablation and weights")
    add("--against", default=Plan.against, metavar="COMMIT", help="time ours beside this")
    add("--repeats", type=int, default=1, metavar="N", help="beside it; a scan's least time counts")
    add("--details", action="store_true", help="list every run of stress, hard and starts")
    add("--write", action="store_true", help="put the tables in the docs")
    args = parser.parse_args()

    parts = args.parts or list(QUICK_PARTS if args.quick else PARTS)
    if unknown := [part for part in parts if part not in NAMES]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(NAMES)}")
    run_peers = not (args.quick or args.no_peers)
    more = {"details": args.details, "write": args.write}
    more |= {"peers": tuple(args.peers), "rows": tuple(args.rows)}
    more |= {"scans": args.scans, "against": args.against, "repeats": args.repeats}
    if args.repeats < 1 or (args.scans is not None and args.scans < 10):
        parser.error("--repeats must be at least 1, and --scans at least 10")
    plan = plan_for(parser, args, parts, run_peers=run_peers, **more)
    if plan.write and (not is_whole(plan) or plan.details or plan.tree):
        parser.error("--write needs ADAPTIVE_ODOM_DATA, and whole parts of this tree")
    if plan.write and "speed" in parts and (plan.peers or not run_peers):
        parser.error("--write needs all the peers for 'speed', since no record holds their times")
    needs_peers = (run_peers and BESIDE_PEERS & set(parts)) or (plan.write and "speed" in parts)
    if needs_peers and (missing := [name for name in ADAPTERS if name not in installed()]):
        parser.error(f"{missing[0]} is not installed: run `pip install -e '.[bench]'`")
    return parts, plan


def main() -> None:
    parts, plan = parse_arguments()
    confine_to_cores()
    print(f"{report.machine()}Ours: {plan.tree or Odometry(plan.config).device_note}\n")
    missed = []
    for part in parts:
        print(f"## {part}\n", flush=True)
        if part in NEED_REAL_DATA and not has_real_data():
            print("Skipped: ADAPTIVE_ODOM_DATA is not set.\n")
            continue
        if part in PACKAGES:
            command = [sys.executable, "-m", f"benchmarks.{part}", *["--write"] * plan.write]
            if part == "inertial":
                command += ["--device", plan.device, *["--stored-peers"] * (not plan.run_peers)]
            if subprocess.run(command, check=False).returncode:
                sys.exit(f"error: benchmarks.{part} failed")
            continue
        start = time.perf_counter()
        tables = tables_of(part, plan)
        print(tables, flush=True)
        print(f"({time.perf_counter() - start:.0f} s)\n", file=sys.stderr)
        if report.MISS in tables:
            missed.append(part)
    print(f"Targets missed in: {', '.join(missed)}." if missed else "No table above has a miss.")


if __name__ == "__main__":
    try:
        main()
    except DeviceError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. The finished runs are kept.")
