"""The pictures of a run. Matplotlib loads on first use, and never needs a display."""

from __future__ import annotations

import importlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.atomic import write_atomically

# Safe for the colour-blind.
BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#d52b1e", "#444444"
MOST_MAP_POINTS = 100_000
LEGEND_ABOVE = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}


def draw_overview(
    path: Path,
    poses: Array,
    stamps: Array,
    alpha: Array,
    c: Array,
    reference_poses: Array | None = None,
    map_points: Array | None = None,
) -> None:
    """Write a PNG of the path from above, beside α and c over time. `stamps` are seconds."""
    figure = new_figure(11, 4.8)
    axes = figure.subplot_mosaic([["path", "alpha"], ["path", "c"]])
    plot_path(axes["path"], poses, reference_poses, map_points)
    plot_kernel(axes["alpha"], axes["c"], stamps - stamps[:1], {"planes": (alpha, c)})
    write_atomically(path, rendered(figure, "png"))


def why_no_pictures() -> str | None:
    """The cause and its remedy, if Matplotlib does not load."""
    try:
        importlib.import_module("matplotlib.figure")
    except ImportError as error:  # also if it was built for another NumPy
        return (
            f"There will be no pictures, as Matplotlib does not load ({error}). "
            "`apt install python3-matplotlib` or `pip install matplotlib` adds it"
        )
    except OSError as error:  # an old one insists on writing its font cache
        return f"There will be no pictures, as Matplotlib cannot write its cache ({error})"
    return None


def escaped(label: str) -> str:
    return label.replace("$", r"\$")  # a pair of them would start a formula


def new_figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure((width, height), constrained_layout=True)


def rendered(figure: Any, file_format: str) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=130)
    return image.getvalue()


def plot_path(
    axes: Any, poses: Array, reference_poses: Array | None, map_points: Array | None
) -> None:
    if map_points is not None and len(map_points) > 100:
        _plot_map(axes, map_points)
    dot = {"marker": "o", "markevery": [0][: len(poses)]}
    axes.plot(*poses[:, :2, 3].T, color=BLUE, lw=2, label="estimate", **dot)
    if reference_poses is not None:
        axes.plot(*reference_poses[:, :2, 3].T, "--", color=ORANGE, lw=1.5, label="reference")
    axes.legend(ncol=4, columnspacing=1, **LEGEND_ABOVE)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")


def plot_kernel(
    alpha_axes: Any, c_axes: Any, seconds: Array, classes: dict[str, tuple[Array, Array]]
) -> None:
    """α and c over time, for each class of residuals. What is not finite is left out."""
    for order, (name, (alpha, c)) in enumerate(classes.items()):
        style = {"color": (BLUE, ORANGE)[order], "label": name, "lw": 1.2, "zorder": 3 - order}
        missing = np.pad(np.isnan(c), 1, constant_values=True)
        alone = np.flatnonzero(~missing[1:-1] & missing[:-2] & missing[2:])  # these draw no line
        if len(alone):
            style.update(marker=".", ms=4, markevery=alone[:: 1 + len(alone) // 1000].tolist())
        alpha_axes.plot(seconds, np.where(np.isfinite(alpha), alpha, np.nan), **style)
        c_axes.plot(seconds, 100 * np.asarray(c), **style)
    if len(classes) > 1:
        alpha_axes.legend(ncol=2, **LEGEND_ABOVE)
    alpha_axes.set(ylabel="shape α")
    c_axes.set(xlabel="time (s)", ylabel="scale c (cm)", ylim=(0, None))
    alpha_axes.sharex(c_axes)


def _plot_map(axes: Any, points: Array) -> None:
    points = points[:: 1 + len(points) // MOST_MAP_POINTS]
    # A few far returns would shrink all the rest.
    low, high = np.percentile(points[:, :2], [1, 99], axis=0)
    points = points[(abs(points[:, :2] - (low + high) / 2) <= 0.6 * (high - low)).all(axis=1)]
    # From low to high, so that walls and poles are drawn dark over the pale ground.
    x, y, z = points[np.argsort(points[:, 2])].T
    ground, top = np.percentile(z, [5, 95])
    margin = 0.3 * (top - ground)
    shades = {"cmap": "Greys", "vmin": ground - margin, "vmax": top + margin}
    axes.scatter(x, y, 0.6, z, linewidths=0, marker="s", rasterized=True, **shades)
