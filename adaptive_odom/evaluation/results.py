"""The files of a result folder."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.evaluation.aiding import state_of
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.replay import Step
from adaptive_odom.geometry import Array
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.grid_file import OURS, grid_files
from adaptive_odom.io.trajectory_file import format_stamp, kitti_line, tum_line
from adaptive_odom.version import version

FORMAT_VERSION = 1  # adding a key or a column keeps it; changing or removing one raises it
POSES_TUM, POSES_KITTI, SCANS = "poses_tum.txt", "poses_kitti.txt", "scans.csv"
REFERENCE, SETTINGS, METRICS = "reference_tum.txt", "config.yaml", "metrics.json"
REPORT, OVERVIEW, MAP, POSES_MAP = "report.html", "overview.png", "map.pcd", "poses_map_tum.txt"
GRID = "map.yaml"  # with its image, and the same for other storeys
MAP_PIECES = "map.apart*.pcd"  # as `Mapper.save_apart` names them
OUTDATED_METRICS = "metrics.outdated.json"  # of a comparison's run that is to be made again
# Metrics come last: a folder that has them has all the rest.
FILES = (
    *(SETTINGS, POSES_TUM, POSES_KITTI, SCANS, REFERENCE, POSES_MAP),
    *(MAP, OVERVIEW, REPORT, OUTDATED_METRICS, METRICS),
)
COLUMNS = (
    *("scan", "stamp", "status", "alpha", "c", "planes", "edge_alpha", "edge_c", "edges"),
    *("inlier_share", "iterations", "retries", "milliseconds", "message"),
    *("elevation_offset", "imu", "wheels"),
)


def files_of(job: Job, folder: Path) -> list[Path]:
    """What the job replaces in the folder.

    That is not config.yaml, if the job was given that very file and changed none of its settings.
    """
    settings = folder / SETTINGS
    keeps_settings = job.config_file and _is_same(settings, job.config_file)
    keeps_settings = keeps_settings and job.has_settings_of_file()
    files = [folder / name for name in FILES if not (name == SETTINGS and keeps_settings)]
    saves_grid = job.save_grid and _is_same(job.grid_file or folder / GRID, folder / GRID)
    if saves_grid or _is_our_grid(folder / GRID):
        files += grid_files(folder / GRID)
    return [*files, *sorted(folder.glob(MAP_PIECES))]


def refuse_to_overwrite(folder: Path, files: Iterable[Path]) -> None:
    if earlier := [file.name for file in files if file.exists()]:
        raise ValueError(
            f"{folder} holds earlier results ({', '.join(earlier)}); "
            "choose another --out, or give --overwrite"
        )


def protect_inputs(inputs: Iterable[Path], outputs: Iterable[Path], option: str = "--out") -> None:
    """--overwrite is meant for results, and must not cost the user what the run reads."""
    replaced = {_identity(file) for file in outputs} - {None}
    for file in inputs if replaced else ():
        if _identity(file) in replaced:
            raise ValueError(f"the results would replace the input {file}; choose another {option}")


def make_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and results need a folder")
    folder.mkdir(parents=True, exist_ok=True)


class StepWriter(ExitStack):
    """Writes each step at once, to all three files or to none, so a run can end at any time."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._files = [
            self.enter_context((folder / name).open("wb", buffering=0))
            for name in (POSES_TUM, POSES_KITTI, SCANS)
        ]
        self._append("", "", csv_line(COLUMNS))

    def write(self, step: Step) -> None:
        estimate = step.estimate
        numbers = (
            *(estimate.planes.alpha, estimate.planes.c, estimate.planes.count),
            *(estimate.edges.alpha, estimate.edges.c, estimate.edges.count),
            *(estimate.inlier_share, estimate.iterations, estimate.retries, 1000 * step.seconds),
        )
        row = (step.index, format_stamp(step.stamp_ns), estimate.status)
        added = (
            f"{estimate.elevation_offset:.6g}",
            *map(state_of, (estimate.imu, estimate.wheels)),
        )
        figures = (f"{n:.6g}" for n in numbers)
        scan_line = csv_line((*row, *figures, as_text(estimate.message), *added))
        self._append(tum_line(step.stamp_ns, step.pose), kitti_line(step.pose), scan_line)

    def _append(self, *lines: str) -> None:
        sizes = [file.tell() for file in self._files]
        try:
            for file, line in zip(self._files, lines, strict=True):
                data = encoded(line)
                while data:
                    data = data[file.write(data) :]
        except BaseException:
            for file, size in zip(self._files, sizes, strict=True):
                file.truncate(size)
            raise


def read_alpha_and_c(folder: Path) -> tuple[Array, Array, Array]:
    """Seconds from the first scan, and the planes' α and c. These are NaN where not learned."""
    with (folder / SCANS).open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["status"] != "unusable"]
    stamps, alpha, c, count = (
        np.array([row[name] for row in rows], float) for name in ("stamp", "alpha", "c", "planes")
    )
    alpha[(count == 0) | np.isinf(alpha)] = c[count == 0] = np.nan
    return stamps - stamps[:1], alpha, c


def csv_line(cells: Iterable[Any]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(cells)  # ending rows in CRLF makes it quote both characters
    return line.getvalue().removesuffix("\r\n") + "\n"


def as_text(cell: str) -> str:
    """Keep a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def encoded(text: str) -> bytes:
    return text.encode("utf-8", "backslashreplace")  # a file's name need not be valid Unicode


def write_metrics(path: Path, metrics: dict[str, Any]) -> None:
    document = {"format_version": FORMAT_VERSION, "adaptive_odom": version(), **metrics}
    write_atomically(path, encoded(json.dumps(document, indent=2, allow_nan=False) + "\n"))


def read_metrics(path: Path) -> dict[str, Any]:
    try:
        metrics: dict[str, Any] = json.loads(path.read_bytes())
        stored = metrics["format_version"]
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{path} is not a metrics file of adaptive_odom") from None
    if stored != FORMAT_VERSION:
        raise ValueError(f"{path} has format version {stored}; this release reads {FORMAT_VERSION}")
    return metrics


def _is_our_grid(file: Path) -> bool:
    """Other programs call their grids map.yaml too."""
    return file.is_file() and f"\n{OURS}:".encode() in file.read_bytes()


def _identity(file: Path) -> tuple[int, int] | None:
    """The same for every name of a file, links included. None if there is no such file."""
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _is_same(file: Path, other: Path) -> bool:
    return _identity(file) is not None and _identity(file) == _identity(other)
