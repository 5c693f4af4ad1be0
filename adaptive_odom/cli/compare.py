"""`adaptive-odom compare`: several kernels or settings on several recordings, in one table."""

from __future__ import annotations

import argparse
import sys
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from adaptive_odom.cli.options import (
    add_job_arguments,
    job_from,
    recording_path,
    split_assignment,
    user_path,
)
from adaptive_odom.cli.progress import progress, warn
from adaptive_odom.compute.cpu import MOST_DEFAULT_THREADS, cores_at_hand
from adaptive_odom.config import settings_of
from adaptive_odom.evaluation import comparison, results, workers
from adaptive_odom.evaluation.comparison import TABLE
from adaptive_odom.evaluation.job import REPLAY_SETTINGS, Job
from adaptive_odom.evaluation.report import comparison_page
from adaptive_odom.evaluation.report.figures import why_no_pictures
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.settings_file import parse_setting
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.version import version

USUAL_KERNELS = ["adaptive", "l2", "huber"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=recording_path, nargs="+", metavar="DATA", help="as for `run`")
    parser.add_argument(
        "--kernels",
        nargs="+",
        default=USUAL_KERNELS,
        metavar="NAME[:SCALE]",
        help="such as adaptive huber:0.1 (default: adaptive l2 huber; with --sweep, the set one)",
    )
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="a run for each value of a setting, such as effort=0.5,1,2; may be repeated. "
        "Put ; between values that hold commas",
    )
    parser.add_argument(
        "--out",
        type=user_path,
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
    parser.add_argument("--save-map", action="store_true", help="also write each run's map.pcd")


def main(args: argparse.Namespace) -> int:
    template = job_from(args, args.data[0])
    if args.scheduler:
        runner = partial(workers.run_on_cluster, scheduler=args.scheduler)
    else:
        processes, template = _share_the_cores(args.jobs, template)
        runner = partial(workers.run_locally, processes=processes)
    sweeps = _sweeps(args.sweep)
    named = [] if args.kernels is USUAL_KERNELS else args.kernels
    kernels = _kernels([*named, *sweeps.pop("kernel", ())], sweeps, template)
    entries = comparison.plan(template, args.data, kernels, args.out, sweeps)
    has_table = (args.out / TABLE).exists()
    results.make_folder(args.out)
    if not args.overwrite:
        if not has_table:  # the report there is a single run's
            results.refuse_to_overwrite(args.out, results.files_of(template, args.out))
        comparison.resume(entries)
    if no_pictures := why_no_pictures():
        warn(no_pictures)
    status = _complete(entries, runner)
    report = args.out / results.REPORT
    write_atomically(args.out / TABLE, results.encoded(comparison_page.as_csv(entries)))
    write_atomically(report, results.encoded(comparison_page.as_page(entries, not no_pictures)))
    _print_notes(entries)
    print("\n".join(comparison_page.as_lines(entries)))
    print(f"Report: {report}{' (replaces the last one)' if has_table else ''}")
    return status


def _sweeps(assignments: list[str]) -> dict[str, list[Any]]:
    sweeps: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, text = split_assignment(assignment, "--sweep takes KEY=A,B,C")
        cells = text.split(";" if ";" in text else ",")
        values = [parse_setting(name, cell.strip(), settings_of(NodeConfig)) for cell in cells]
        if name in settings_of(NodeConfig) and name not in REPLAY_SETTINGS:
            raise ValueError(f"{name} is the node's alone, and changes nothing in a replay")
        sweeps[name] = list(dict.fromkeys([*sweeps.get(name, ()), *values]))
    return sweeps


def _kernels(asked: list[str], sweeps: dict[str, list[Any]], template: Job) -> list[str]:
    if not asked:
        plugins = [name.rpartition(".")[0] for name in sweeps if "." in name]
        return plugins or ([template.config.kernel] if sweeps else USUAL_KERNELS)
    kernels = [name for names in asked for name in names.split(",") if name]
    if "kernel_scale" in sweeps and any(":" in kernel for kernel in kernels):
        raise ValueError("kernel_scale is swept, so name the kernels without a scale")
    return kernels


def _share_the_cores(jobs: int | None, template: Job) -> tuple[int, Job]:
    """The number of processes, and the job with its share of threads."""
    cores = cores_at_hand()
    processes = max(1, cores // 2) if jobs is None else jobs
    if processes < 1:
        raise ValueError(f"--jobs must be at least 1, not {processes}")
    if processes == 1 or template.config.threads:
        return processes, template
    threads = min(MOST_DEFAULT_THREADS, max(1, cores // processes))
    return processes, replace(template, config=replace(template.config, threads=threads))


def _complete(entries: list[comparison.Entry], runner: workers.Runner) -> int:
    """Run what is missing under a progress bar, and return the exit status."""
    missing = sum(entry.metrics is None for entry in entries)
    if done := len(entries) - missing:
        print(f"note: {done} of {len(entries)} runs are done already", file=sys.stderr)
    releases = {entry.metrics["adaptive_odom"] for entry in entries if entry.metrics}
    if others := sorted(releases - {None, version()}):
        warn(f"Some results were made by release {', '.join(others)}; --overwrite runs them again")
    try:
        finished = comparison.complete(entries, runner)
        with closing(finished), progress(missing, "run") as advance:
            for entry in finished:
                advance()
                for message in entry.metrics["warnings"] if entry.metrics else [entry.failure]:
                    warn(f"{entry.recording}, {entry.label}: {message}")
    except KeyboardInterrupt:
        warn("Interrupted; the same command, without --overwrite, goes on from here")
        return 130
    return int(any(entry.failure for entry in entries))


def _print_notes(entries: list[comparison.Entry]) -> None:
    """Each note once, with the recordings that it holds for."""
    recordings: dict[str, dict[str, None]] = {}
    for entry in entries:
        for note in entry.metrics["notes"] if entry.metrics else ():
            recordings.setdefault(note, {})[entry.recording] = None
    for note, names in recordings.items():
        print(f"note: {', '.join(names)}: {note}", file=sys.stderr)
