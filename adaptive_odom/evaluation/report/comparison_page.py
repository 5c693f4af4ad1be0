"""The table of a comparison: as text, as CSV and as a page."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.comparison import Entry
from adaptive_odom.evaluation.matching import match
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.figures import new_figure, plot_paths
from adaptive_odom.geometry import Array
from adaptive_odom.io.trajectory_file import read_trajectory

LABELS = ("recording", "kernel", "result")
# CSV column: heading, format, and the keys into metrics.json. Lower is better in all.
FIGURES = {
    "lost_scans": ("lost", "d", ("tracking", "lost")),
    "ate_m": ("ATE m", ".4f", ("errors", "ate_m")),
    "rpe_m": ("RPE m", ".4f", ("errors", "rpe_m")),
    "horizontal_rms_m": ("horizontal m", ".4f", ("errors", "horizontal_rms_m")),
    "drift_10m_percent": ("10 m %", ".3f", ("errors", "drift_10m_percent")),
    "kitti_percent": ("KITTI %", ".3f", ("errors", "kitti_percent")),
    "jitter_m": ("jitter m", ".4f", ("jitter_m",)),
    "median_ms": ("ms", ".1f", ("timing_ms", "median")),
}
HEADINGS = (*LABELS, *(heading for heading, _, _ in FIGURES.values()))


def as_lines(entries: Sequence[Entry]) -> list[str]:
    rows = [list(HEADINGS), *([*_labels(entry), *_formatted(entry)] for entry in entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" * len(LABELS) + ">" * len(FIGURES)
    return [
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        )
        for row in rows
    ]


def as_csv(entries: Sequence[Entry]) -> str:
    rows = (
        [*map(results.as_text, _labels(entry)), *_figures(entry), results.as_text(entry.failure)]
        for entry in entries
    )
    return "".join(map(results.csv_line, [(*LABELS, *FIGURES, "failure"), *rows]))


def as_page(entries: Sequence[Entry]) -> str:
    rows, pictures = [], []
    for name, grouped in groupby(entries, lambda entry: entry.recording):
        group = list(grouped)
        rows += [_cells(entry, group) for entry in group]
        if finished := [entry for entry in group if entry.metrics]:
            pictures.append(_paths(name, finished))
    failures = [
        page.element("p", f"{entry.recording}, {entry.kernel}: {entry.failure}", "bad")
        for entry in entries
        if entry.failure
    ]
    note = page.element(
        "p", "Bold is best on its recording. Kernels link to their reports.", "note"
    )
    return page.page("Kernels compared", [*failures, page.table(HEADINGS, rows), note, *pictures])


def _cells(entry: Entry, group: list[Entry]) -> list[str]:
    cells = [page.element("td", label) for label in _labels(entry)]
    if entry.metrics:
        cells[1] = f"<td>{page.link(entry.kernel, *entry.folder.parts[-2:], results.REPORT)}</td>"
    rivals = zip(*map(_figures, group), strict=True)
    for text, value, values in zip(_formatted(entry), _figures(entry), rivals, strict=True):
        known = {v for v in values if v is not None}
        cells.append(
            page.element("td", text, "best" if len(known) > 1 and value == min(known) else "")
        )
    return cells


def _paths(name: str, entries: list[Entry]) -> str:
    paths = {e.kernel: read_trajectory(e.folder / results.POSES_TUM) for e in entries}
    reference_poses: Array | None = None
    if (reference := entries[0].folder / results.REFERENCE).exists():
        first = paths[entries[0].kernel]
        assert first.stamps_ns is not None
        pairs = match(
            first.stamps_ns,
            first.poses,
            np.full(len(first.poses), True),
            read_trajectory(reference),
        )
        reference_poses = pairs.reference_in_odometry_frame()
    figure = new_figure(10, 5.5)
    plot_paths(
        figure.subplots(), {k: path.poses for k, path in paths.items()}, reference_poses, None
    )
    return page.picture(name, "Trajectories from above, starting at the dot.", figure)


def _labels(entry: Entry) -> list[str]:
    result = entry.metrics["ending"] if entry.metrics else "failed" if entry.failure else "not_run"
    return [entry.recording, entry.kernel, result]


def _figures(entry: Entry) -> list[Any]:
    figures = []
    for _, _, keys in FIGURES.values():
        value: Any = entry.metrics
        for key in keys:
            value = value and value[key]
        figures.append(value)
    return figures


def _formatted(entry: Entry) -> list[str]:
    formats = (spec for _, spec, _ in FIGURES.values())
    return [
        "-" if v is None else format(v, f) for v, f in zip(_figures(entry), formats, strict=True)
    ]
