"""The report of one run, and its overview picture."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.finished import Finished
from adaptive_odom.evaluation.history import CLASSES, alpha_and_c, has_status
from adaptive_odom.evaluation.matching import Pairs
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.figures import (
    BLUE,
    LEGEND_ABOVE,
    ORANGE,
    RED,
    draw_overview,
    new_figure,
    plot_kernel,
    plot_path,
)
from adaptive_odom.evaluation.report.in_map import map_picture
from adaptive_odom.evaluation.report.learned import sensor_pictures
from adaptive_odom.evaluation.report.residuals import residual_section
from adaptive_odom.evaluation.wording import MEANINGS, describe, verdict
from adaptive_odom.geometry import Array


def run_report(run: Finished, with_pictures: bool) -> str:
    metrics, has_path = run.metrics, len(run.history.usable_rows) > 1
    sound = metrics["ending"] == "complete" and has_path and not metrics["tracking"]["lost"]
    sound &= run.in_map is None or bool(run.in_map.placed.any())
    source = [
        ("Recording", metrics["job"]["data"]),
        ("Topic", metrics["topic"]),
        ("Frame", metrics["base_frame"]),
    ]
    figures = describe(metrics)
    parts = [
        page.element("p", verdict(metrics), "good" if sound else "bad"),
        *(page.element("p", warning, "warning") for warning in metrics["warnings"]),
        page.facts([*((label, text) for label, text in source if text), *figures]),
        *(page.element("p", note, "note") for note in metrics["notes"]),
        page.glossary(MEANINGS, (label for label, _ in figures)),
        *(_pictures(run) if has_path and with_pictures else ()),
        page.element("h2", "Settings"),
        page.facts((name, str(value)) for name, value in metrics["job"]["settings"].items()),
    ]
    return page.page(f"Odometry of {Path(metrics['job']['data']).name}", parts)


def run_overview(path: Path, run: Finished) -> None:
    rows = run.history.usable_rows
    alpha, c = (by_class[:, 0] for by_class in alpha_and_c(rows))
    reference_poses = run.pairs.reference_in_odometry_frame() if run.pairs else None
    draw_overview(path, rows["pose"], rows["stamp_ns"] / 1e9, alpha, c, reference_poses, run.points)


def _pictures(run: Finished) -> Iterator[str]:
    rows, metrics = run.history.usable_rows, run.metrics
    seconds = (rows["stamp_ns"] - rows["stamp_ns"][0]) / 1e9
    yield _trajectory(rows, run.pairs, run.points)
    if run.pairs:
        yield _error((run.pairs.stamps_ns - rows["stamp_ns"][0]) / 1e9, run.pairs)
    if run.in_map and run.in_map.placed.any():
        yield map_picture(run, run.in_map)
    yield _kernel(seconds, rows)
    yield from residual_section(rows, run.history.histograms, metrics["job"]["settings"]["kernel"])
    yield from sensor_pictures(metrics, seconds, rows)
    yield _timing(seconds, rows, metrics["timing_ms"]["stage_means"])


def _trajectory(rows: Array, pairs: Pairs | None, points: Array) -> str:
    figure = new_figure(10, 7)
    axes = figure.subplots()
    plot_path(axes, rows["pose"], pairs.reference_in_odometry_frame() if pairs else None, points)
    axes.plot(*rows["pose"][has_status(rows, Status.LOST), :2, 3].T, "x", color=RED)
    caption = (
        "From above, starting at the dot. Higher points are darker; a red cross marks lost track."
    )
    return page.picture("Trajectory and map", caption, figure)


def _error(seconds: Array, pairs: Pairs) -> str:
    figure = new_figure(10, 2.8)
    axes, offsets = figure.subplots(), pairs.offsets()
    axes.plot(seconds, np.linalg.norm(offsets[:, :2], axis=1), color=BLUE, label="horizontal")
    axes.plot(seconds, abs(offsets[:, 2]), color=ORANGE, label="vertical")
    axes.set(xlabel="time (s)", ylabel="error (m)", ylim=(0, None))
    axes.legend(ncol=2, **LEGEND_ABOVE)
    return page.picture("Error", f"Distance from the reference, {pairs.how_aligned}.", figure)


def _kernel(seconds: Array, rows: Array) -> str:
    figure = new_figure(10, 4.5)
    alpha, c = alpha_and_c(rows)
    classes = {name: (alpha[:, column], c[:, column]) for column, name in enumerate(CLASSES)}
    alpha_axes, c_axes = figure.subplots(2)
    plot_kernel(alpha_axes, c_axes, seconds, classes)
    caption = "α = 2 is least squares, and lower values reject more. c is the size of an inlier."
    return page.picture("α and c", caption, figure)


def _timing(seconds: Array, rows: Array, stage_means: dict[str, float]) -> str:
    figure = new_figure(10, 2.8)
    over_time, by_stage = figure.subplots(1, 2, gridspec_kw={"width_ratios": [3, 1]})
    over_time.plot(seconds, 1000 * rows["seconds"], color=BLUE, lw=1.2)
    over_time.set(xlabel="time (s)", ylabel="per scan (ms)", ylim=(0, None))
    by_stage.barh(list(stage_means), list(stage_means.values()), color=BLUE)
    by_stage.invert_yaxis()
    by_stage.set_xlabel("mean per scan (ms)")
    return page.picture("Timing", "The estimator's own time, without reading the scans.", figure)
