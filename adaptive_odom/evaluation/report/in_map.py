"""Pictures of a run in a map's frame: before and after its loops, or in a prior map."""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.finished import Finished
from adaptive_odom.evaluation.history import has_status
from adaptive_odom.evaluation.map_frame import InMap
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.figures import GREEN, RED, new_figure, plot_path


def map_picture(run: Finished, in_map: InMap) -> str:
    return _in_prior_map(run, in_map) if run.metrics["job"]["prior_map"] else _loops(run, in_map)


def _loops(run: Finished, in_map: InMap) -> str:
    figure, rows = new_figure(10, 5.6), run.history.rows
    usable = ~has_status(rows, Status.UNUSABLE)
    sides = (
        ("Before", rows["pose"], run.points, run.pairs, run.metrics["errors"]),
        ("After", in_map.poses, in_map.points, run.map_pairs, run.metrics["map_errors"]),
    )
    for axes, (title, poses, points, pairs, errors) in zip(
        figure.subplots(1, 2), sides, strict=True
    ):
        for kept, name, style in ((True, "loop", GREEN), (False, "outvoted", RED)):
            ends = [[loop.earlier, loop.later] * 2 for loop in in_map.loops if loop.kept == kept]
            if ends:
                links = poses[np.array(ends)][..., :2, 3]
                links[:, 2:] = np.nan  # lifts the pen between two loops
                line = {"marker": "o" if kept else "x", "ms": 3.5, "lw": 1, "zorder": 4}
                axes.plot(*links.reshape(-1, 2).T, color=style, label=name, **line)
        reference_poses = pairs.reference_in_odometry_frame(best_fit=True) if pairs else None
        plot_path(axes, poses[usable], reference_poses, points)
        ate = f": ATE {errors['ate_m']:.3g} m" if errors and errors["ate_m"] is not None else ""
        axes.set_title(title + ate, loc="left", pad=26)
    caption = "The odometry's trajectory, and the one with its loops closed. A loop joins two "
    caption += "scans that saw the same place." + " The reference is fitted to each." * bool(
        run.pairs
    )
    return page.picture("Loops", caption, figure)


def _in_prior_map(run: Finished, in_map: InMap) -> str:
    figure = new_figure(10, 7)
    pairs = run.map_pairs
    reference_poses = pairs.reference_in_odometry_frame(best_fit=True) if pairs else None
    first = int(in_map.placed.argmax())
    plot_path(figure.subplots(), in_map.poses[first:], reference_poses, in_map.points)
    caption = "The prior map from above, in its own frame, and the poses that were placed in it."
    return page.picture("In the prior map", caption, figure)
