"""Measure the estimator beside its peers, and print Markdown tables."""

from __future__ import annotations

import argparse
import importlib
import importlib.util
import os
import sys
import time
from dataclasses import replace

# NumPy's own threads would compete with those being measured. Workers inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from adaptive_odom import Odometry
from adaptive_odom.compute import DeviceError
from benchmarks import report
from benchmarks.plan import Plan
from benchmarks.processes import confine_to_cores
from benchmarks.sequences import SIMULATED, has_real_data

# Each part is the function of its name in this module.
PARTS = {
    "simulated": "accuracy",
    "real": "accuracy",
    "covariance": "uncertainty",
    "tunnel": "uncertainty",
    "standstill": "robustness",
    "dropouts": "robustness",
    "ablation": "ablation",
    "speed": "speed",
    "growth": "growth",
    "memory": "growth",
}


def parse_arguments() -> tuple[list[str], Plan, bool]:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--write", action="store_true", help="put the tables in docs/benchmarks.md")
    parser.add_argument("--scenes", nargs="+", choices=SIMULATED, default=SIMULATED, metavar="NAME")
    parser.add_argument("--quick", action="store_true", help="one seed; a tenth of each long run")
    parser.add_argument("--device", choices=("cpu", "cuda", "auto"), default="cpu", help="for ours")
    args = parser.parse_args()

    plan = Plan(tuple(args.scenes), device=args.device)
    if args.quick:
        plan = replace(plan, seeds=(0,), share=0.1)
    if unknown := [part for part in args.parts if part not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    if args.write and (plan != Plan() or not has_real_data()):
        parser.error("--write needs ADAPTIVE_ODOM_DATA, and a whole run on the CPU")
    for module in ("scipy", "kiss_icp", "genz_icp", "small_gicp"):
        if not importlib.util.find_spec(module):
            parser.error(f"{module} is not installed: run `pip install -e '.[bench]'`")
    return args.parts or list(PARTS), plan, args.write


def main() -> None:
    parts, plan, write = parse_arguments()
    confine_to_cores()
    print(f"{report.machine()}Ours: {Odometry(plan.config).device_note}\n")
    missed = []
    for part in parts:
        print(f"## {part}\n", flush=True)
        if part == "real" and not has_real_data():
            print("Skipped: ADAPTIVE_ODOM_DATA is not set.\n")
            continue
        start = time.perf_counter()
        tables = getattr(importlib.import_module(f"benchmarks.{PARTS[part]}"), part)(plan)
        print(tables, flush=True)
        print(f"({time.perf_counter() - start:.0f} s)\n", file=sys.stderr)
        if report.MISS in tables:
            missed.append(part)
        if write:
            report.rewrite(report.PAGE, "machine", report.machine())
            report.rewrite(report.PAGE, part, tables)
    print(f"Targets missed in: {', '.join(missed)}." if missed else "No target was missed.")


if __name__ == "__main__":
    try:
        main()
    except DeviceError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        sys.exit("Interrupted. The simulated scans and the peers' finished runs are kept.")
