"""Compare the working tree with benchmarks/record/. Exits with 1 if something got worse."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace

from benchmarks.guard import judging, record
from benchmarks.guard.outcomes import GUARDED, outcomes_of, write_shared_tables
from benchmarks.outcome import Outcome
from benchmarks.parts import NEED_REAL_DATA, add_arguments, is_whole, plan_for
from benchmarks.recordings import has_real_data


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.guard", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(GUARDED)} (default: all)")
    add_arguments(parser)
    parser.add_argument(
        "--record",
        action="store_true",
        help="then make these runs the record, and put whole parts' tables in the docs",
    )
    args = parser.parse_args(arguments)
    if unknown := [part for part in args.parts if part not in GUARDED]:
        parser.error(f"there is no part '{unknown[0]}'; choose from {', '.join(GUARDED)}")
    parts = args.parts or list(GUARDED)
    plan = plan_for(parser, args, parts, run_peers=False, write=args.record)
    plan = replace(plan, write=plan.write and is_whole(plan) and not plan.tree)

    runs, troubled = 0, []
    for part in parts:
        if part in NEED_REAL_DATA and not has_real_data():
            print(f"{part}: skipped, as ADAPTIVE_ODOM_DATA is not set")
            continue
        now = [record.as_recorded(outcome) for outcome in outcomes_of(part, plan)]
        runs += len(now)
        if not holds(part, record.read(part), now, is_whole(plan)):
            troubled.append(part)
        if args.record and now:
            record.write(part, now, keep_others=not is_whole(plan))
    if plan.write:
        write_shared_tables(parts, plan)
    if not runs:
        parser.error("nothing was run: check the parts, --only and ADAPTIVE_ODOM_DATA")
    if args.record:
        print(f"Recorded {runs} runs.")
        return 0
    print(f"Worse or unrecorded: {', '.join(troubled)}." if troubled else "Nothing got worse.")
    return 1 if troubled else 0


def holds(part: str, recorded: list[Outcome], now: list[Outcome], whole: bool) -> bool:
    """Prints how the part compares. A run on one side only cannot be judged, and so fails."""
    pairs = judging.paired(recorded, now)
    failed = sum(bool(outcome.failures) for outcome in now)
    failed_before = sum(bool(old.failures) for old, _ in pairs)
    print(
        f"{part}: {failed} of {len(now)} runs fail; in the record, {failed_before} of {len(pairs)}"
    )
    faults = [f"WORSE {text}" for text in judging.worse(part, pairs)]
    if len(pairs) < len(now):
        faults.append(f"{len(now) - len(pairs)} runs are not in the record")
    if whole and len(pairs) < len(recorded):
        faults.append(f"{len(recorded) - len(pairs)} recorded runs were not made")
    for line in (*judging.changed(pairs), *faults):
        print(f"  {line}")
    sys.stdout.flush()
    return not faults


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Interrupted. The finished runs are kept, and the same command goes on from them.")
