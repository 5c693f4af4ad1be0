"""`adaptive-odom run`: a trajectory, a verdict and pictures from a recording."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from adaptive_odom.cli.options import add_job_arguments, job_from, recording_path, user_path
from adaptive_odom.cli.progress import progress, warn
from adaptive_odom.cli.signals import handling
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.draft import name_for_fragment
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.report.viewer import Viewer
from adaptive_odom.evaluation.run import Observer, Run
from adaptive_odom.evaluation.summary import is_whole
from adaptive_odom.evaluation.wording import describe, verdict
from adaptive_odom.io.cloud_file import CLOUD_SUFFIXES
from adaptive_odom.io.grid_file import grid_files

EXIT_CODES = {"complete": 0, "cut_off": 0, "failed": 1, "interrupted": 130}
OUTPUT_SUFFIXES = (*CLOUD_SUFFIXES, ".yaml", ".yml")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument(
        "data", type=recording_path, metavar="DATA", help="a bag, a folder of scans or a scan"
    )
    data.required = False  # in `run --save-map DATA`, it is taken for that option's FILE
    parser.set_defaults(refuse=parser.error)
    parser.add_argument(
        "--out", type=user_path, metavar="DIR", help="by default results/<DATA's name>"
    )
    parser.add_argument(
        "--kernel", metavar="NAME[:SCALE]", help="such as huber:0.1; by default adaptive"
    )
    add_job_arguments(parser)
    parser.add_argument(
        "--save-map",
        nargs="?",
        type=user_path,
        const=True,
        default=False,
        metavar="FILE",
        help="also write a dense map: map.pcd among the results, or this .pcd, .ply, .las or .laz",
    )
    parser.add_argument(
        "--save-grid",
        nargs="?",
        type=user_path,
        const=True,
        default=False,
        metavar="FILE.yaml",
        help="also write an occupancy grid for Nav2; by default it has the map's name and place",
    )
    view = parser.add_mutually_exclusive_group()
    view.add_argument("--view", action="store_true", help="show the run live in 3D, with Rerun")
    view.add_argument(
        "--view-file", type=user_path, metavar="FILE.rrd", help="record that view instead"
    )


def main(args: argparse.Namespace) -> int:
    job = _job(args)
    out = args.out or Path("results", job.data.resolve().name)
    _check_outputs(job, out, args.view_file, args.overwrite)
    run = Run(job, warn)
    for note in run.recording.notes:
        print(f"note: {note}", file=sys.stderr)
    view_file = args.view_file and name_for_fragment(args.view_file)
    with ExitStack() as stack:
        observers: list[Observer] = []
        if args.view or view_file:
            observers.append(stack.enter_context(closing(Viewer(view_file))))
        advance = stack.enter_context(progress(run.recording.scan_count, "scan"))
        stack.enter_context(_stopped_by_signals(run.stop))
        metrics = run.execute(out, [*observers, lambda step, points: advance()])
    if view_file and is_whole(metrics):
        view_file = view_file.replace(args.view_file)
    _print_summary(metrics, [*run.saved, *[("View", view_file)] * bool(view_file)], run.folder)
    if run.folder != out:
        warn(f"The earlier results in {out} are kept, and this run's are in {run.folder}")
    return EXIT_CODES[metrics["ending"]] or int(not is_whole(metrics))


def _print_summary(metrics: dict[str, Any], files: list[tuple[str, Path]], folder: Path) -> None:
    print(verdict(metrics))
    for label, text in describe(metrics):
        print(f"  {label:<17}{text}")
    for label, file in files:
        print(f"{label}: {file}")
    report = folder / results.REPORT
    print(f"Report: {report}" if report.exists() else f"Poses: {folder / results.POSES_TUM}")


def _job(args: argparse.Namespace) -> Job:
    named = [file if isinstance(file, Path) else None for file in (args.save_map, args.save_grid)]
    data = args.data
    if not data:
        given = [number for number, file in enumerate(named) if file]
        if not given:
            args.refuse("the following arguments are required: DATA")
        taken = min(given, key=lambda n: str(named[n]).lower().endswith(OUTPUT_SUFFIXES))
        data, named[taken] = recording_path(str(named[taken])), None
    map_file, grid_file = named
    if args.save_grid and map_file and not grid_file:
        grid_file = map_file.with_suffix(".yaml")
    job = job_from(args, data)
    return replace(job, map_file=map_file, save_grid=bool(args.save_grid), grid_file=grid_file)


def _check_outputs(job: Job, out: Path, view_file: Path | None, overwrite: bool) -> None:
    inputs, files = job.inputs(), results.files_of(job, out)
    named = [("--view-file", view_file), ("--save-map", job.map_file)]
    if job.grid_file:
        named += [("--save-grid", file) for file in (job.grid_file, *grid_files(job.grid_file))]
        if job.grid_file.resolve() == (out / results.SETTINGS).resolve():
            raise ValueError(f"{job.grid_file} is for the run's settings; choose another name")
    results.protect_inputs(inputs, files)
    for option, file in named:
        if file:
            results.protect_inputs(inputs, [file], f"name for {option}")
            _check_place(file, overwrite)
    if not overwrite:
        results.refuse_to_overwrite(out, files)


def _check_place(file: Path, overwrite: bool) -> None:
    """Now, since a map is written only when the whole recording has been processed."""
    folder = next(place for place in file.absolute().parents if place.exists())
    if file.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"{file} cannot be written; choose another place")
    if file.exists() and not overwrite:
        raise ValueError(f"{file} exists; choose another name, or give --overwrite")


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    """Either ends the run after the scan in hand. A second Ctrl-C ends it at once."""

    def on_ctrl_c(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    # A second SIGTERM shows no impatience: `timeout` always sends two.
    with handling(signal.SIGINT, on_ctrl_c), handling(signal.SIGTERM, lambda *_: stop.set()):
        yield
