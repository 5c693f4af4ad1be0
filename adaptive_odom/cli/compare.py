"""`adaptive-odom compare`: several kernels on several recordings, in one table."""

from __future__ import annotations

import argparse
import os
import sys
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from adaptive_odom.cli.options import add_job_arguments, job_from, warn
from adaptive_odom.evaluation import comparison, comparison_report, results, workers
from adaptive_odom.io.atomic import write_atomically

TABLE, PAGE = "comparison.csv", "report.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA", help="as for `run`")
    parser.add_argument(
        "--kernels",
        nargs="+",
        default=["adaptive", "l2", "huber"],
        metavar="NAME[:SCALE]",
        help="such as adaptive huber:0.1 (default: adaptive l2 huber)",
    )
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results/comparison"),
        metavar="DIR",
        help="by default %(default)s",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=int, metavar="N", help="runs at a time; by default half the cores"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add_job_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    template, cores = job_from(args, args.data[0]), os.cpu_count() or 1
    processes = max(1, cores // 2) if args.jobs is None else args.jobs
    if processes < 1:
        raise ValueError(f"--jobs must be at least 1, not {processes}")
    if args.scheduler:
        run = partial(workers.run_on_cluster, scheduler=args.scheduler)
    else:
        run = partial(workers.run_locally, processes=processes)
        if processes > 1 and not template.config.threads:
            config = replace(template.config, threads=min(4, max(1, cores // processes)))
            template = replace(template, config=config)
    kernels = [name for names in args.kernels for name in names.split(",") if name]
    entries = comparison.plan(template, args.data, kernels, args.out)
    if not args.overwrite:
        if not (args.out / TABLE).exists():
            results.refuse_to_overwrite(args.out)  # the report there is a single run's
        comparison.resume(entries)
    if done := sum(entry.metrics is not None for entry in entries):
        print(f"note: {done} of {len(entries)} runs are taken from {args.out}", file=sys.stderr)
    interrupted = False
    try:
        with closing(comparison.complete(entries, run)) as finished:
            for entry in tqdm(
                finished, total=len(entries) - done, unit="run", leave=False, disable=None
            ):
                for message in entry.metrics["warnings"] if entry.metrics else [entry.failure]:
                    warn(f"{entry.recording}, {entry.kernel}: {message}")
    except KeyboardInterrupt:
        interrupted = True
        warn("Interrupted; the same command goes on from here")
    _print_notes(entries)
    print("\n".join(comparison_report.as_lines(entries)))
    args.out.mkdir(parents=True, exist_ok=True)
    write_atomically(args.out / TABLE, results.encoded(comparison_report.as_csv(entries)))
    write_atomically(args.out / PAGE, results.encoded(comparison_report.as_page(entries)))
    print(f"Report: {args.out / PAGE}")
    return 130 if interrupted else int(any(entry.failure for entry in entries))


def _print_notes(entries: list[comparison.Entry]) -> None:
    """Each note once, with the recordings that it holds for."""
    recordings: dict[str, dict[str, None]] = {}
    for entry in entries:
        for note in entry.metrics["notes"] if entry.metrics else ():
            recordings.setdefault(note, {})[entry.recording] = None
    for note, names in recordings.items():
        print(f"note: {', '.join(names)}: {note}", file=sys.stderr)
