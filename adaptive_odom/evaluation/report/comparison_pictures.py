"""Pictures of several runs on one recording, drawn from their result folders."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.comparison import Entry
from adaptive_odom.evaluation.matching import Pairs, match
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.figures import BLUE, GREEN, GREY, ORANGE, escaped, new_figure
from adaptive_odom.geometry import Array
from adaptive_odom.io.trajectory_file import read_trajectory
from adaptive_odom.scan import Trajectory

COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#d55e00", "#56b4e9", "#000000")
DASHES = ("-", "--", "-.", ":")  # lines that coincide show through each other
LEGEND_BESIDE = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
MOST_COLUMNS = 3
WIDE_RANGE = 30  # ratio of the worst run's error to the best's, from which the axis is log


def pictures_of(recording: str, entries: Sequence[Entry]) -> Iterator[str]:
    paths = {entry.label: read_trajectory(entry.folder / results.POSES_TUM) for entry in entries}
    pairs = {e.label: p for e in entries if (p := _with_reference(e, paths[e.label]))}
    yield _paths(recording, paths, pairs)
    if pairs:
        caption = f"Distance from the reference, {next(iter(pairs.values())).how_aligned}."
        yield _errors(f"{recording}: error", caption, list(paths), pairs)
    elif len(paths) > 1:
        (first, path), *others = paths.items()
        pairs = {label: p for label, other in others if (p := _matched(other, path))}
        caption = f"There is no reference. Distance from the trajectory of {first}."
        if pairs:
            yield _errors(f"{recording}: difference", caption, list(paths), pairs)
    yield _alpha_and_c(recording, entries)


def _with_reference(entry: Entry, path: Trajectory) -> Pairs | None:
    errors, file = (entry.metrics or {}).get("errors"), entry.folder / results.REFERENCE
    if not (errors and file.exists()):
        return None
    has_orientation = not errors.get("positions_only")
    return _matched(path, replace(read_trajectory(file), has_orientation=has_orientation))


def _matched(path: Trajectory, reference: Trajectory) -> Pairs | None:
    assert path.stamps_ns is not None
    try:
        return match(path.stamps_ns, path.poses, np.full(len(path.poses), True), reference)
    except ValueError:  # too few poses
        return None


def _paths(recording: str, paths: dict[str, Trajectory], pairs: dict[str, Pairs]) -> str:
    """A panel for each run, since good trajectories lie on top of one another."""
    columns = 2 if len(paths) == 4 else min(len(paths), MOST_COLUMNS)
    rows = math.ceil(len(paths) / columns)
    figure = new_figure(10, rows * min(10 / columns, 4.5))
    for number, (label, path) in enumerate(paths.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        colour = COLOURS[number % len(COLOURS)]
        axes.plot(*path.poses[:, :2, 3].T, color=colour, lw=1.5, marker="o", markevery=[0])
        if label in pairs:
            reference_poses = pairs[label].reference_in_odometry_frame()
            axes.plot(*reference_poses[:, :2, 3].T, color=GREY, lw=7, alpha=0.2, zorder=1)
        axes.set(title=escaped(label), xlabel="x (m)", ylabel="y (m)" * (number % columns == 0))
        axes.set_aspect("equal", "datalim")
    caption = "From above, starting at the dot." + " The grey band is the reference." * bool(pairs)
    return page.picture(f"{recording}: trajectories", caption, figure)


def _errors(heading: str, caption: str, labels: list[str], pairs: dict[str, Pairs]) -> str:
    figure = new_figure(10, 3.4)
    axes, lines, largest = figure.subplots(), [], []
    start_ns = min(pair.stamps_ns[0] for pair in pairs.values())
    for label, pair in pairs.items():
        distances: Array = np.linalg.norm(pair.offsets(), axis=1)
        style = _style(labels.index(label))
        lines += axes.plot((pair.stamps_ns - start_ns) / 1e9, distances, **style)
        largest.append(distances.max())
    if max(largest) > WIDE_RANGE * min(largest) > 0:
        axes.set(yscale="log", ylim=(min(largest) / WIDE_RANGE, 2 * max(largest)))
    else:
        axes.set_ylim(0, None)
    axes.set(xlabel="time (s)", ylabel="distance (m)")
    axes.legend(lines, map(escaped, pairs), **LEGEND_BESIDE)
    return page.picture(heading, caption, figure)


def _alpha_and_c(recording: str, entries: Sequence[Entry]) -> str:
    figure, lines = new_figure(10, 4.8), []
    alpha_axes, c_axes = figure.subplots(2, sharex=True)
    for number, entry in enumerate(entries):
        seconds, alpha, c = results.read_alpha_and_c(entry.folder)
        lines += alpha_axes.plot(seconds, alpha, lw=1.2, **_style(number))
        c_axes.plot(seconds, 100 * c, lw=1.2, **_style(number))
    alpha_axes.set(ylabel="shape α")
    c_axes.set(xlabel="time (s)", ylabel="scale c (cm)", ylim=(0, None))
    alpha_axes.legend(lines, [escaped(entry.label) for entry in entries], **LEGEND_BESIDE)
    caption = (
        "Of the plane residuals. α = 2 is least squares, and lower values reject more. c is the "
        "size of an inlier. A kernel with no finite α has no line above."
    )
    return page.picture(f"{recording}: α and c", caption, figure)


def _style(number: int) -> dict[str, str]:
    return {"color": COLOURS[number % len(COLOURS)], "ls": DASHES[number % len(DASHES)]}
