"""`adaptive-odom run`: a trajectory, a verdict and pictures from a recording."""

from __future__ import annotations

import argparse
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from adaptive_odom.cli.options import add_job_arguments, job_from, recording_path, user_path, warn
from adaptive_odom.cli.signals import handling
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.report.viewer import Viewer
from adaptive_odom.evaluation.run import Observer, Run
from adaptive_odom.evaluation.summary import describe, is_futile, verdict

EXIT_CODES = {"complete": 0, "cut_off": 0, "failed": 1, "interrupted": 130}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=recording_path, metavar="DATA", help="a bag, a folder of scans or a scan"
    )
    parser.add_argument(
        "--out", type=user_path, metavar="DIR", help="by default results/<DATA's name>"
    )
    parser.add_argument("--kernel", help="the robust kernel's name; by default adaptive")
    add_job_arguments(parser)
    view = parser.add_mutually_exclusive_group()
    view.add_argument("--view", action="store_true", help="show the run live in 3D, with Rerun")
    view.add_argument(
        "--view-file", type=user_path, metavar="FILE.rrd", help="record that view instead"
    )


def main(args: argparse.Namespace) -> int:
    from tqdm import tqdm

    job = job_from(args, args.data)
    out = args.out or Path("results", args.data.resolve().name)
    results.protect_inputs(out, job.named_files())
    if not args.overwrite:
        results.refuse_to_overwrite(out)
        if args.view_file and args.view_file.exists():
            raise ValueError(f"{args.view_file} exists; choose another name, or give --overwrite")
    run = Run(job, warn)
    for note in run.recording.notes:
        print(f"note: {note}", file=sys.stderr)
    with ExitStack() as stack:
        observers: list[Observer] = []
        if args.view or args.view_file:
            observers.append(stack.enter_context(closing(Viewer(args.view_file))))
        bar = stack.enter_context(
            tqdm(total=run.recording.scan_count, unit="scan", leave=False, disable=None)
        )
        stack.enter_context(_stopped_by_signals(run.stop))
        metrics = run.execute(out, [*observers, lambda step, points: bar.update()])
    print(verdict(metrics))
    for label, text in describe(metrics):
        print(f"  {label:<17}{text}")
    report = out / results.REPORT
    print(f"Report: {report}" if report.exists() else f"Poses: {out / results.POSES_TUM}")
    return EXIT_CODES[metrics["ending"]] or int(is_futile(metrics))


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
