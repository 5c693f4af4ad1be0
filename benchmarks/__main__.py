"""Measure the estimator beside its peers, and print Markdown tables."""

from __future__ import annotations

import argparse
import importlib
import importlib.util
import os
import subprocess
import sys
import time

# NumPy's own threads would compete with those being measured. Workers inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from adaptive_odom import Odometry
from adaptive_odom.compute import DeviceError
from benchmarks import report
from benchmarks.plan import Plan
from benchmarks.processes import THREADS, confine_to_cores
from benchmarks.recordings import has_real_data

# Each part is the function of its name in this module, and has a place in docs/benchmarks.md.
PARTS = {
    "real": "accuracy",
    "speed": "speed",
    "hard": "stress",
    "simulated": "accuracy",
    "stress": "stress",
    "tails": "stress",
    "ablation": "ablation",
    "effort": "ablation",
    "covariance": "uncertainty",
    "tunnel": "uncertainty",
    "standstill": "robustness",
    "dropouts": "robustness",
    "growth": "growth",
    "memory": "growth",
}
EXTRA_PARTS = {"simulated_peers": "accuracy", "ablation_simulated": "ablation"}  # only if named
PACKAGES = ("inertial", "mapping")  # likewise; each is a command of its own, with its own page
QUICK_PARTS = ("real", "hard", "simulated", "stress", "tails", "covariance", "tunnel")
NEED_REAL_DATA = ("real", "stress", "ablation", "effort")
NAMES = (*PARTS, *EXTRA_PARTS, *PACKAGES)


def parse_arguments() -> tuple[list[str], Plan, bool]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", help=f"any of {', '.join(NAMES)} (default: up to memory)")
    add("--quick", action="store_true", help="fewer parts, seeds and kernels, and --stored-peers")
    add("--stored-peers", action="store_true", help="run no peer for accuracy; - if none is stored")
    add("--only", "--scenes", nargs="+", default=["*"], metavar="NAME", help="such as 'kitti*'")
    add("--details", action="store_true", help="list every run of stress and hard")
    add("--jobs", type=int, choices=range(1, THREADS + 1), default=THREADS, help="runs at a time")
    add("--device", choices=("cpu", "cuda", "auto"), default="cpu", help="for ours")
    add("--write", action="store_true", help="put the tables in the docs")
    args = parser.parse_args()

    run_peers = not (args.quick or args.stored_peers)
    plan = Plan(tuple(args.only), args.quick, run_peers, args.details, args.jobs, args.device)
    parts = args.parts or list(QUICK_PARTS if args.quick else PARTS)
    if unknown := [part for part in parts if part not in NAMES]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(NAMES)}")
    if args.write and (plan != Plan(run_peers=run_peers, jobs=args.jobs) or not has_real_data()):
        parser.error("--write needs ADAPTIVE_ODOM_DATA, and whole parts run on the CPU")
    for module in ("scipy", "kiss_icp", "genz_icp", "small_gicp", "evalio"):
        if not importlib.util.find_spec(module):
            parser.error(f"{module} is not installed: run `pip install -e '.[bench]'`")
    return parts, plan, args.write


def main() -> None:
    parts, plan, write = parse_arguments()
    confine_to_cores()
    print(f"{report.machine()}Ours: {Odometry(plan.config).device_note}\n")
    missed = []
    for part in parts:
        print(f"## {part}\n", flush=True)
        if part in NEED_REAL_DATA and not has_real_data():
            print("Skipped: ADAPTIVE_ODOM_DATA is not set.\n")
            continue
        if part in PACKAGES:
            command = [sys.executable, "-m", f"benchmarks.{part}", *["--write"] * write]
            if subprocess.run(command, check=False).returncode:
                sys.exit(f"error: benchmarks.{part} failed")
            continue
        start = time.perf_counter()
        module = importlib.import_module(f"benchmarks.{(PARTS | EXTRA_PARTS)[part]}")
        tables = getattr(module, part)(plan)
        print(tables, flush=True)
        print(f"({time.perf_counter() - start:.0f} s)\n", file=sys.stderr)
        if report.MISS in tables:
            missed.append(part)
        if write and report.has_place(report.PAGE, part):
            report.rewrite(report.PAGE, "machine", report.machine())
            report.rewrite(report.PAGE, part, report.without_targets(tables))
    print(f"Targets missed in: {', '.join(missed)}." if missed else "No table above has a miss.")


if __name__ == "__main__":
    try:
        main()
    except DeviceError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. The simulated scans and the peers' finished runs are kept.")
