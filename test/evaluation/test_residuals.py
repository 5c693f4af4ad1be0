import numpy as np
import pytest

from adaptive_odom import Config
from adaptive_odom.evaluation.history import ROW
from adaptive_odom.evaluation.report.residuals import learned_density, misfit, residual_section
from adaptive_odom.robust import RESIDUALS, make_kernel
from adaptive_odom.robust.bins import histogram_of


def test_the_drawn_density_is_the_half_normal_and_rayleigh_at_alpha_2():
    rows = np.zeros(2, ROW)
    rows["alpha"], rows["c"], rows["count"] = 2, 0.05, 100
    ratio = RESIDUALS / 0.05
    bell = np.log(10) * np.exp(-(ratio**2) / 2)
    np.testing.assert_allclose(
        learned_density(rows, 0), np.sqrt(2 / np.pi) * ratio * bell, atol=0.01
    )
    np.testing.assert_allclose(learned_density(rows, 1), ratio**2 * bell, atol=0.01)
    rows["alpha"] = np.nan
    assert learned_density(rows, 0) is None


def one_scan(deviations, edge_floor=0.0):
    """Its rows and histograms, as the real kernel learns from Gaussian noise."""
    noise = np.random.default_rng(0).normal(size=(len(deviations), 2)) * deviations[:, None]
    histograms = np.array([histogram_of((noise[:, :d] ** 2).sum(axis=1)) for d in (1, 2)])
    kernel, rows = make_kernel(Config()), np.zeros(1, ROW)
    fits = kernel.fit(histograms[0], 1), kernel.fit(histograms[1], 2, edge_floor)
    rows["alpha"], rows["c"] = [fit.alpha for fit in fits], [fit.c for fit in fits]
    rows["count"] = len(deviations)
    return rows, histograms


@pytest.mark.parametrize(
    ("deviations", "edge_floor", "causes"),
    [
        ([0.01], 0, ("", "")),
        ([0.01], 0.03, ("", "held above")),
        ([0.001, 0.1], 0, ("no single α and c", "no single α and c")),
    ],
)
def test_a_density_that_misses_its_histogram_has_a_cause(deviations, edge_floor, causes):
    rows, histograms = one_scan(np.resize(deviations, 4000), edge_floor)
    for column, (name, cause) in enumerate(zip(("planes", "edges"), causes, strict=True)):
        found = misfit(histograms[column], learned_density(rows, column), name, 4000)
        assert cause in found and bool(cause) == bool(found)


def test_the_page_gives_the_cause_and_draws_no_density_for_a_kernel_that_learns_none():
    scan = one_scan(np.full(4000, 0.01), edge_floor=0.03)
    assert "held above" in "".join(residual_section(*scan, "adaptive"))
    (picture,) = residual_section(*scan, "cauchy")
    assert "No density is drawn" in picture
