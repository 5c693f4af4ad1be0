"""python -m benchmarks.inertial [PART ...]: prints or rewrites the tables of docs/aiding.md."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from benchmarks.inertial import tables
from benchmarks.recordings import has_real_data
from benchmarks.report import PAGE, rewrite, without_targets
from benchmarks.sequences import SIMULATED

NEED_DATA = ("motions", "kitti")


def main(arguments: list[str] | None = None) -> None:
    parts: dict[str, Callable[[argparse.Namespace], str]] = {
        "motions": lambda asked: tables.real_motions(asked.seeds, not asked.no_peers),
        "vibration": lambda asked: tables.vibration(asked.seeds),
        "kitti": lambda _: tables.kitti(),
        "tunnel": lambda asked: tables.tunnel(asked.seeds),
        "scenes": lambda asked: tables.scenes(asked.scenes, asked.seeds),
        "cost": lambda _: tables.cost(),
    }
    parser = argparse.ArgumentParser("python -m benchmarks.inertial", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--scenes", nargs="+", default=SIMULATED, help="for the part 'scenes'")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/aiding.md")
    asked = parser.parse_args(arguments)
    if unknown := set(asked.parts) - set(parts):
        parser.error(f"there is no part {', '.join(sorted(unknown))}")
    for part in asked.parts or parts:
        if part in NEED_DATA and not has_real_data():
            print(f"## {part}\n\nSkipped: ADAPTIVE_ODOM_DATA is not set.\n")
            continue
        text = parts[part](asked)
        print(f"## {part}\n\n{text}", flush=True)
        if asked.write:
            rewrite(PAGE.with_name("aiding.md"), part, without_targets(text))


if __name__ == "__main__":
    main()
