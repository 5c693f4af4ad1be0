"""Writes the files that a run has only at its end."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.finished import Finished
from adaptive_odom.evaluation.report.run_page import run_overview, run_report
from adaptive_odom.geometry import Array
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.trajectory_file import tum_line

Writers = dict[Path, Callable[[Path], object]]


def save(
    run: Finished, folder: Path, others: Writers, with_pictures: bool, warn: Callable[[str], None]
) -> None:
    """On a full disk, each file that still fits is written, and the run's ending is `failed`."""
    writers: Writers = {}
    if pairs := run.pairs:
        writers[folder / results.REFERENCE] = _tum(pairs.stamps_ns, pairs.reference_poses)
    if in_map := run.in_map:
        stamps_ns, placed = run.history.rows["stamp_ns"], in_map.placed
        writers[folder / results.POSES_MAP] = _tum(stamps_ns[placed], in_map.poses[placed])
    writers |= others
    if with_pictures:
        writers[folder / results.OVERVIEW] = lambda path: run_overview(path, run)
    # These two come last, so that they tell of any file that failed.
    writers[folder / results.REPORT] = lambda path: write_atomically(
        path, results.encoded(run_report(run, with_pictures))
    )
    writers[folder / results.METRICS] = lambda path: results.write_metrics(path, run.metrics)
    for path, write in writers.items():
        try:
            write(path)
        except (OSError, ValueError) as error:
            warn(f"{path} could not be written: {getattr(error, 'strerror', None) or error}")
            run.metrics["ending"] = "failed"


def _tum(stamps_ns: Array, poses: Array) -> Callable[[Path], None]:
    lines = map(tum_line, stamps_ns.tolist(), poses)
    return lambda path: write_atomically(path, "".join(lines).encode())
