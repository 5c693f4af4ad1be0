"""The table of a comparison: as text, as CSV and as a page."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.comparison import Entry
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.comparison_pictures import pictures_of
from adaptive_odom.evaluation.wording import MEANINGS

LABELS = ("recording", "kernel", "result")
Figures = dict[str, tuple[str, str, tuple[str, ...]]]
# CSV column: heading, format, and the keys into metrics.json. Lower is better in all.
FIGURES: Figures = {
    "lost_scans": ("lost", "d", ("tracking", "lost")),
    "ate_m": ("ATE m", ".4f", ("errors", "ate_m")),
    "rpe_m": ("RPE m", ".4f", ("errors", "rpe_m")),
    "horizontal_rms_m": ("horizontal RMS m", ".4f", ("errors", "horizontal_rms_m")),
    "drift_10m_percent": ("drift 10 m %", ".3f", ("errors", "drift_10m_percent")),
    "kitti_percent": ("KITTI %", ".3f", ("errors", "kitti_percent")),
    "jitter_m": ("jitter m", ".4f", ("jitter_m",)),
    "median_ms": ("ms", ".1f", ("timing_ms", "median")),
}
MAP_FIGURES: Figures = {"map_ate_m": ("map ATE m", ".4f", ("map_errors", "ate_m"))}  # if asked for


def as_lines(entries: Sequence[Entry]) -> list[str]:
    shown = _shown(entries)
    rows = [_headings(shown), *([*_labels(e), *_formatted(e, shown)] for e in entries)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = "<" * len(LABELS) + ">" * len(shown)
    return [
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)
        )
        for row in rows
    ]


def as_csv(entries: Sequence[Entry]) -> str:
    rows = (
        [
            *map(results.as_text, (entry.recording, entry.kernel, _result(entry))),
            *_figures(entry, FIGURES),
            results.as_text(entry.failure),
            *_figures(entry, MAP_FIGURES),
            entry.swept,
        ]
        for entry in entries
    )
    columns = (*LABELS, *FIGURES, "failure", *MAP_FIGURES, "swept")
    return "".join(map(results.csv_line, [columns, *rows]))


def as_page(entries: Sequence[Entry], with_pictures: bool = True) -> str:
    shown, rows = _shown(entries), []
    pictures: list[str] = []
    for name, grouped in groupby(entries, lambda entry: entry.recording):
        group = list(grouped)
        rows += [_cells(entry, group, shown) for entry in group]
        if with_pictures and (finished := [entry for entry in group if entry.metrics]):
            pictures.extend(pictures_of(name, finished))
    failures = [
        page.element("p", f"{entry.recording}, {entry.label}: {entry.failure}", "bad")
        for entry in entries
        if entry.failure
    ]
    note = page.element(
        "p", "Bold is best on its recording. Kernels link to their reports.", "note"
    )
    headings = _headings(shown)
    parts = [*failures, page.table(headings, rows), note, page.glossary(MEANINGS, headings)]
    title = "Settings compared" if any(entry.swept for entry in entries) else "Kernels compared"
    return page.page(title, [*parts, *pictures])


def _shown(entries: Sequence[Entry]) -> Figures:
    has_map = any(entry.job.loops or entry.job.prior_map for entry in entries)
    return {**FIGURES, **MAP_FIGURES} if has_map else FIGURES


def _headings(shown: Figures) -> list[str]:
    return [*LABELS, *(heading for heading, _, _ in shown.values())]


def _cells(entry: Entry, group: list[Entry], shown: Figures) -> list[str]:
    cells = [page.element("td", label) for label in _labels(entry)]
    if entry.metrics:
        cells[1] = f"<td>{page.link(entry.label, *entry.folder.parts[-2:], results.REPORT)}</td>"
    rivals = zip(*(_figures(rival, shown) for rival in group), strict=True)
    columns = zip(_formatted(entry, shown), _figures(entry, shown), rivals, strict=True)
    for text, value, values in columns:
        known = {v for v in values if v is not None}
        cells.append(
            page.element("td", text, "best" if len(known) > 1 and value == min(known) else "")
        )
    return cells


def _labels(entry: Entry) -> list[str]:
    return [entry.recording, entry.label, _result(entry)]


def _result(entry: Entry) -> str:
    return entry.metrics["ending"] if entry.metrics else "failed" if entry.failure else "not_run"


def _figures(entry: Entry, shown: Figures) -> list[Any]:
    figures = []
    for _, _, keys in shown.values():
        value: Any = entry.metrics
        for key in keys:
            value = value and value.get(key)  # an earlier release stored fewer
        figures.append(value)
    return figures


def _formatted(entry: Entry, shown: Figures) -> list[str]:
    cells = zip(_figures(entry, shown), shown.values(), strict=True)
    return ["-" if value is None else format(value, spec) for value, (_, spec, _) in cells]
