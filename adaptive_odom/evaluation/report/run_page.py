"""The report of one run, and its overview picture."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.history import CLASSES, History, alpha_and_c, has_status
from adaptive_odom.evaluation.matching import Pairs
from adaptive_odom.evaluation.metrics import offsets_from_start
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.figures import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    draw_overview,
    new_figure,
    plot_kernel,
    plot_paths,
)
from adaptive_odom.evaluation.summary import describe, verdict
from adaptive_odom.geometry import Array
from adaptive_odom.robust.bins import RESIDUALS, SQUARED_RESIDUALS
from adaptive_odom.robust.likelihood import cost, log_partition

MOST_DENSITIES = 200  # scans whose learned density goes into the mixture


def run_report(run: dict[str, Any], history: History, pairs: Pairs | None, points: Array) -> str:
    rows = history.usable_rows
    sound = run["ending"] == "complete" and len(rows) > 1 and not run["tracking"]["lost"]
    source = [
        ("Recording", run["job"]["data"]),
        ("Topic", run["topic"]),
        ("Frame", run["base_frame"]),
    ]
    parts = [
        page.element("p", verdict(run), "good" if sound else "bad"),
        *(page.element("p", warning, "warning") for warning in run["warnings"]),
        page.facts([*((label, text) for label, text in source if text), *describe(run)]),
        *(page.element("p", note, "note") for note in run["notes"]),
        *(_pictures(run, history, pairs, points) if len(rows) > 1 else ()),
        page.element("h2", "Settings"),
        page.facts((name, str(value)) for name, value in run["job"]["settings"].items()),
    ]
    return page.page(f"Odometry of {Path(run['job']['data']).name}", parts)


def run_overview(path: Path, history: History, pairs: Pairs | None, points: Array) -> None:
    rows = history.usable_rows
    alpha, c = (by_class[:, 0] for by_class in alpha_and_c(rows))
    reference_poses = pairs.reference_in_odometry_frame() if pairs else None
    draw_overview(path, rows["pose"], rows["stamp_ns"] / 1e9, alpha, c, reference_poses, points)


def _pictures(
    run: dict[str, Any], history: History, pairs: Pairs | None, points: Array
) -> Iterator[str]:
    rows = history.usable_rows
    seconds = (rows["stamp_ns"] - rows["stamp_ns"][0]) / 1e9
    yield _trajectory(rows, pairs, points)
    if pairs:
        yield _error((pairs.stamps_ns - rows["stamp_ns"][0]) / 1e9, pairs)
    yield _kernel(seconds, rows)
    yield _residuals(rows, history.histograms)
    yield _timing(seconds, rows, run["timing_ms"]["stage_means"])


def _trajectory(rows: Array, pairs: Pairs | None, points: Array) -> str:
    figure = new_figure(10, 7)
    axes = figure.subplots()
    reference_poses = pairs.reference_in_odometry_frame() if pairs else None
    plot_paths(axes, {"estimate": rows["pose"]}, reference_poses, points)
    axes.plot(*rows["pose"][has_status(rows, Status.LOST), :2, 3].T, "x", color=RED)
    caption = (
        "From above, starting at the dot. Higher points are darker; a red cross marks lost track."
    )
    return page.picture("Trajectory and map", caption, figure)


def _error(seconds: Array, pairs: Pairs) -> str:
    figure = new_figure(10, 2.8)
    axes = figure.subplots()
    offsets = offsets_from_start(pairs.poses, pairs.reference_poses)
    axes.plot(seconds, np.linalg.norm(offsets[:, :2], axis=1), color=BLUE, label="horizontal")
    axes.plot(seconds, abs(offsets[:, 2]), color=ORANGE, label="vertical")
    axes.set(xlabel="time (s)", ylabel="error (m)", ylim=(0, None))
    axes.legend(loc="upper left")
    return page.picture("Error", "Distance from the reference, from a common first pose.", figure)


def _kernel(seconds: Array, rows: Array) -> str:
    figure = new_figure(10, 4.5)
    alpha, c = alpha_and_c(rows)
    classes = {name: (alpha[:, column], c[:, column]) for column, name in enumerate(CLASSES)}
    alpha_axes, c_axes = figure.subplots(2)
    plot_kernel(alpha_axes, c_axes, seconds, classes)
    caption = "α = 2 is least squares, and lower values reject more. c is the size of an inlier."
    return page.picture("α and c", caption, figure)


def _residuals(rows: Array, histograms: Array) -> str:
    figure = new_figure(10, 3.4)
    # The end bins take all that lies beyond them, so they have no width to divide by.
    edges = np.sqrt((SQUARED_RESIDUALS[:-1] + SQUARED_RESIDUALS[1:]) / 2)
    for column, axes in enumerate(figure.subplots(1, len(CLASSES), sharey=True)):
        shares = histograms[column] / max(histograms[column].sum(), 1)
        observed = shares[1:-1] / np.diff(np.log10(edges))
        axes.stairs(observed, edges, fill=True, color=BLUE, alpha=0.45, label="residuals")
        if (density := learned_density(rows, column)) is not None:
            axes.plot(RESIDUALS, density, color=GREY, label="learned density")
        axes.set(xscale="log", xlim=(1e-4, 10), xlabel=f"distance to {CLASSES[column]} (m)")
    figure.axes[0].set_ylabel("share per decade")
    figure.axes[0].legend(loc="upper right")
    caption = "All scans' residuals, under the mean of the densities that their α and c describe."
    return page.picture("Residuals", caption, figure)


def learned_density(rows: Array, column: int) -> Array | None:
    """The share per decade at `RESIDUALS`; None for a kernel outside Barron's family."""
    dimension = column + 1
    rows = rows[(rows["count"][:, column] > 0) & ~np.isnan(rows["alpha"][:, column])]
    rows = rows[:: 1 + len(rows) // MOST_DENSITIES]
    densities = []
    for alpha, c in zip(rows["alpha"][:, column], rows["c"][:, column], strict=True):
        log_density = -cost((RESIDUALS / c) ** 2, alpha, dimension) - log_partition(
            alpha, dimension
        )
        densities.append(math.log(10) * (RESIDUALS / c) ** dimension * np.exp(log_density))
    return np.average(densities, axis=0, weights=rows["count"][:, column]) if densities else None


def _timing(seconds: Array, rows: Array, stage_means: dict[str, float]) -> str:
    figure = new_figure(10, 2.8)
    over_time, by_stage = figure.subplots(1, 2, gridspec_kw={"width_ratios": [3, 1]})
    over_time.plot(seconds, 1000 * rows["seconds"], color=BLUE, lw=1.2)
    over_time.set(xlabel="time (s)", ylabel="per scan (ms)", ylim=(0, None))
    by_stage.barh(list(stage_means), list(stage_means.values()), color=BLUE)
    by_stage.invert_yaxis()
    by_stage.set_xlabel("mean per scan (ms)")
    return page.picture("Timing", "The estimator's own time, without reading the scans.", figure)
