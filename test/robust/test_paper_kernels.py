"""RKO, SRKO and GNC against the papers' equations, evaluated on unbinned residuals."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from adaptive_odom import Config
from adaptive_odom.robust import RESIDUALS, BarronLoss, make_kernel
from adaptive_odom.robust.bins import histogram_of
from adaptive_odom.robust.srko import TruncatedGrid

COARSE = {"kernel_alpha_min": -4.0, "kernel_alpha_step": 0.5, "kernel_c_step": 0.25}


def residuals(share, sigma=0.05):
    rng = np.random.default_rng(1)
    return np.where(rng.random(3000) < share, rng.uniform(0, 1, 3000), rng.normal(0, sigma, 3000))


def exact_cost(x, alpha, c, tau):
    loss = BarronLoss(alpha, c)
    grid = np.linspace(-tau, tau, 4001)
    partition = integrate.simpson(np.exp(-loss.evaluate(grid**2)[0]), x=grid)
    return loss.evaluate(x**2)[0].mean() + math.log(partition)


@pytest.mark.parametrize("tau", [2.0, 10.0, 1000.0])
def test_the_partition_table_matches_closed_forms_and_quadrature(tau):
    grid = TruncatedGrid(Config(kernel_tau=tau), np.array([0.05, 1.0, 2.0]))
    assert (len(grid.alphas), grid.alphas[0], grid.alphas[-1]) == (121, 2, -10)
    for c, row in zip(grid.cs, np.exp(grid.log_partition), strict=True):
        z, reach = dict(zip(grid.alphas, row, strict=True)), tau / c / math.sqrt(2)
        assert z[2] == pytest.approx(c * math.sqrt(math.tau) * special.erf(reach), rel=1e-3)
        assert z[0] == pytest.approx(c * math.sqrt(8) * math.atan(reach), rel=1e-3)
        lowest = integrate.quad(
            lambda x, c=c: math.exp(1.2 * (((x / c) ** 2 / 12 + 1) ** -5 - 1)), 0, tau, points=[c]
        )
        assert z[-10] == pytest.approx(2 * lowest[0], rel=1e-3)


@pytest.mark.parametrize("share", [0.0, 0.05, 0.3, 0.7])
@pytest.mark.parametrize("tau", [10.0, 40.0])
def test_rko_takes_the_most_likely_alpha_and_keeps_c(share, tau):
    x = residuals(share)
    config = Config(kernel="rko", kernel_scale=0.06, kernel_tau=tau, **COARSE)
    fit = make_kernel(config).fit(histogram_of(x**2), 1)
    best = min(np.arange(2, -4.1, -0.5), key=lambda alpha: exact_cost(x / 0.06, alpha, 1, tau))
    assert (fit.alpha, fit.c) == (best, 0.06)


@pytest.mark.parametrize(("name", "scale"), [("srko", 1.0), ("srko_const", 0.1)])
def test_srko_searches_alpha_and_then_c(name, scale):
    x = residuals(0.2)
    kernel = make_kernel(Config(kernel=name, kernel_scale=0.1, kernel_c_count=8, **COARSE))
    fit, c = None, 1.0
    for _ in range(3):
        alpha = min(np.arange(2, -4.1, -0.5), key=lambda a, c=c: exact_cost(x / scale, a, c, 10))
        c = min(np.arange(1, 9) / 4, key=lambda c, a=alpha: exact_cost(x / scale, a, c, 10))
        fit = kernel.fit(histogram_of(x**2), 1, previous=fit)
        assert (fit.alpha, fit.c) == pytest.approx((alpha, c * scale))


def test_srko_l1_waits_for_the_l1_fit_and_then_keeps_its_median_scale():
    kernel, x, fit = make_kernel(Config(kernel="srko_l1")), residuals(0.2), None
    for shrinking in (8.0, 2.0, 1.0):
        fit = kernel.fit(histogram_of((shrinking * x) ** 2), 1, previous=fit)
        assert (fit.alpha, fit.c, fit.settled) == (1, 1, False)

    scale = np.median(np.abs(x)) / 0.675
    preset, expected = make_kernel(Config(kernel="srko_const", kernel_scale=scale)), None
    for later in (x, x / 2):
        fit = kernel.fit(histogram_of(later**2), 1, previous=fit)
        expected = preset.fit(histogram_of(later**2), 1, previous=expected)
        assert fit.settled and fit.alpha == pytest.approx(expected.alpha, abs=0.11)
        assert fit.c == pytest.approx(expected.c, rel=0.02)


def test_gnc_starts_convex_and_narrows_to_the_set_width():
    kernel = make_kernel(Config(kernel="gnc", kernel_scale=0.05, kernel_gnc_factor=2))
    histogram = histogram_of(residuals(0.2) ** 2)
    fits = [kernel.fit(histogram, 1)]
    while not fits[-1].settled:
        fits.append(kernel.fit(histogram, 1, previous=fits[-1]))

    influence = (fits[0].weights * RESIDUALS)[RESIDUALS <= 1]
    assert (np.diff(influence) > 0).all()
    mus = [4 * fit.c**2 for fit in fits]
    assert mus == pytest.approx([4 / 2**step for step in range(9)] + [0.01])
    for mu, fit in zip(mus, fits, strict=True):
        assert fit.weights * fit.c**2 == pytest.approx((mu / (mu + RESIDUALS**2)) ** 2, rel=1e-5)
    assert kernel.fit(histogram, 1, previous=fits[-1]).c == 0.05
