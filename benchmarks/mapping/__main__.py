"""Measure loop closure, localisation and the dense map, and print Markdown tables."""

from __future__ import annotations

import argparse
import importlib
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every time here is CPU time on one thread

from benchmarks import report
from benchmarks.mapping import drives

# Each part is the function of its name in this module.
PARTS = {
    "real": "loops",
    "simulated": "loops",
    "kiss_slam": "peers",
    "recogniser": "peers",
    "gtsam": "graph",
    "false_loops": "graph",
    "localisation": "localisation",
    "laser": "laser",
    "extension": "extension",
    "large_map": "large_map",
    "dense": "dense",
    "growth": "growth",
    "dense_growth": "growth",
    "table_3": "table_3",
    "picture": "picture",
}
EXPERIMENTS = ("false_loops", "table_3")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mapping", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--reuse", action="store_true", help="keep the odometry's earlier runs")
    parser.add_argument("--write", action="store_true", help="put the tables in the docs")
    args = parser.parse_args()
    if unknown := [part for part in args.parts if part not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    if args.parts != ["simulated"] and not os.environ.get("ADAPTIVE_ODOM_DATA"):
        parser.error("every part but 'simulated' needs ADAPTIVE_ODOM_DATA")
    if args.reuse:
        drives.run_key[0] = "reuse"
    for part in args.parts or PARTS:
        print(f"## {part}\n", flush=True)
        module = importlib.import_module(f"benchmarks.mapping.{PARTS[part]}")
        try:
            tables = getattr(module, part)()
        except ModuleNotFoundError as error:
            print(f"Skipped: {error.name} is not installed.\n")
            continue
        print(tables, flush=True)
        if args.write and part != "picture":
            page = "experiments.md" if part in EXPERIMENTS else "mapping.md"
            report.rewrite(report.PAGE.with_name(page), part, report.without_targets(tables))


if __name__ == "__main__":
    main()
