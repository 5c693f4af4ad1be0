"""Measure the occupancy grids and the trails of traffic, and print Markdown tables."""

from __future__ import annotations

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every time here is CPU time on one thread

from benchmarks import report
from benchmarks.grid.recorded import growth, recorded
from benchmarks.grid.saving import GRIDS
from benchmarks.grid.trails import trails
from benchmarks.grid.warehouse import warehouse
from benchmarks.mapping import drives
from benchmarks.recordings import has_real_data

PARTS = {part.__name__: part for part in (warehouse, recorded, growth, trails)}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grid", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--reuse", action="store_true", help="keep the odometry's earlier runs")
    parser.add_argument("--write", action="store_true", help="put the tables in the docs")
    args = parser.parse_args()
    if unknown := [part for part in args.parts if part not in PARTS]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    if "recorded" in (args.parts or PARTS) and not has_real_data():
        parser.error("the part 'recorded' needs ADAPTIVE_ODOM_DATA")
    if args.reuse:
        drives.run_key[0] = "reuse"
    has_missed = False
    for part in args.parts or PARTS:
        tables = PARTS[part]()
        print(f"## {part}\n\n{tables}", flush=True)
        has_missed |= report.MISS in tables
        if args.write:
            report.rewrite(report.PAGE.with_name("grid.md"), part, report.without_targets(tables))
    print(f"The grids are in {GRIDS}")
    return int(has_missed)


if __name__ == "__main__":
    raise SystemExit(main())
