"""Measure the odometry with an IMU and wheels, and print Markdown tables."""

from __future__ import annotations

import argparse

from benchmarks.inertial import tables
from benchmarks.parts import add_arguments, is_whole, plan_for


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.inertial", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(tables.PARTS)}")
    add_arguments(parser)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--stored-peers", "--no-peers", action="store_true", help="as recorded")
    parser.add_argument("--write", action="store_true", help="put the tables in the docs")
    asked = parser.parse_args(arguments)
    if unknown := set(asked.parts) - set(tables.PARTS):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    parts = asked.parts or list(tables.PARTS)
    more = {"run_peers": not asked.stored_peers, "aided_seeds": tuple(asked.seeds)}
    plan = plan_for(parser, asked, parts, write=asked.write, **more)
    if plan.write and (not is_whole(plan) or plan.tree or asked.seeds != [0]):
        parser.error("--write needs ADAPTIVE_ODOM_DATA, and whole parts of this tree on seed 0")
    for part in parts:
        skipped = "Skipped: ADAPTIVE_ODOM_DATA is not set.\n"
        text = tables.of(part, plan) if tables.can_run(part) else skipped
        print(f"## {part}\n\n{text}", flush=True)


if __name__ == "__main__":
    main()
