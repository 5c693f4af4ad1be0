"""The picture of a run's residuals, under the density that the kernel learned from them."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from adaptive_odom.evaluation.history import CLASSES
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.figures import BLUE, GREY, new_figure
from adaptive_odom.geometry import Array
from adaptive_odom.robust.bins import RESIDUALS, SQUARED_RESIDUALS, median_residual
from adaptive_odom.robust.likelihood import cost, log_partition

MOST_DENSITIES = 200  # scans whose learned density goes into the mixture
PLAIN_MISFIT = 0.1  # share of the mass that lies elsewhere; beyond it the eye sees a miss
FEW_RESIDUALS = 30  # per scan; too few to tell two parameters
WIDER = 1.2  # ratio of the medians from which the density counts as the wider
# The end bins take all that lies beyond them, so they have no width to divide by.
EDGES = np.sqrt((SQUARED_RESIDUALS[:-1] + SQUARED_RESIDUALS[1:]) / 2)
DECADES = np.diff(np.log10(EDGES))


def residual_section(rows: Array, histograms: Array, kernel: str) -> Iterator[str]:
    figure, remarks = new_figure(10, 3.6), []
    for column, axes in enumerate(figure.subplots(1, len(CLASSES), sharey=True)):
        name, histogram = CLASSES[column], histograms[column]
        total = float(histogram.sum())
        observed = histogram[1:-1] / max(total, 1) / DECADES
        axes.stairs(observed, EDGES, fill=True, color=BLUE, alpha=0.45, label="residuals")
        axes.set(xscale="log", xlim=(1e-4, 10), xlabel=f"distance to {name} (m)")
        axes.set_title(f"{total:,.0f} {name[:-1]} residuals, {total / len(rows):,.0f} a scan")
        density = learned_density(rows, column) if kernel == "adaptive" else None
        if density is not None:
            cause = misfit(histogram, density, name, total / len(rows))
            remarks += [f"The {name}' density (dashed) misses their histogram: {cause}."] * bool(
                cause
            )
            style = "--" if cause else "-"
            axes.plot(RESIDUALS, density, style, color=GREY, label="learned density")
        axes.legend(loc="upper left", frameon=False)
    figure.axes[0].set_ylabel("share per decade")
    caption = "All scans' residuals, under the mean of the densities that their α and c describe."
    if kernel != "adaptive":
        caption = (
            f"All scans' residuals. No density is drawn: adaptive fits one, and this is {kernel}."
        )
    yield page.picture("Residuals", caption, figure)
    yield from (page.element("p", remark, "note") for remark in remarks)


def learned_density(rows: Array, column: int) -> Array | None:
    """The share per decade at `RESIDUALS`; None if nothing was learned."""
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


def misfit(histogram: Array, density: Array, name: str, per_scan: float) -> str:
    """Why the density misses the histogram; empty if it does not."""
    expected = np.pad(density[1:-1] * DECADES, 1)
    expected[-1] = max(1 - expected.sum(), 0)
    if abs(histogram / histogram.sum() - expected).sum() / 2 < PLAIN_MISFIT:
        return ""
    is_wider = median_residual(expected) > WIDER * median_residual(histogram)
    if is_wider and name == "edges":
        return (
            "their c is held above the planes' on purpose, since the pose can fit a few edges "
            "more closely than their noise warrants"
        )
    if per_scan < FEW_RESIDUALS:
        return f"{per_scan:.0f} residuals a scan are too few to fix α and c well"
    return (
        "no single α and c describes them, as when surfaces of very different roughness are "
        "mixed, or when the search radius cuts off the tail. The kernel takes the likeliest pair"
    )
