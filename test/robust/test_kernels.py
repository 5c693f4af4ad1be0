"""What every kernel owes a solver, and the bins that they share."""

import math
import subprocess
import sys

import numpy as np
import pytest

from adaptive_odom import Config
from adaptive_odom.robust import RESIDUALS, BarronLoss, kernel_names, make_kernel
from adaptive_odom.robust.bins import SQUARED_RESIDUALS, histogram_of, median_residual

LEARNED = ["adaptive", "rko", "srko", "srko_const", "srko_l1", "gnc"]
IN_BARRONS_FAMILY = ["barron", "l2", "cauchy", "soft_l1", "geman_mcclure", "welsch"]
NAMES = [*LEARNED, *IN_BARRONS_FAMILY, "huber", "arctan", "tolerant", "tukey"]


def test_every_name_is_offered():
    assert set(NAMES) <= set(kernel_names())


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"unknown kernel 'hubber'.*did you mean 'huber'"):
        make_kernel(Config(kernel="hubber"))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("scale", [1e-4, 0.1, 100.0])
@pytest.mark.filterwarnings("error")
def test_any_histogram_gives_usable_weights(name, scale):
    kernel, rng = make_kernel(Config(kernel=name, kernel_scale=scale)), np.random.default_rng(0)
    one_node = np.eye(len(RESIDUALS), dtype=np.float32)
    extremes = [0 * one_node[0], one_node[0], 1e7 * one_node[0], 1e7 * one_node[-1], one_node[40]]
    ragged = [rng.pareto(0.7, len(RESIDUALS)) * (rng.random(len(RESIDUALS)) < 0.2) for _ in "abcd"]
    for dimension in (1, 2, 3):
        fit = None
        for histogram in extremes + ragged + extremes:
            fit = kernel.fit(histogram, dimension, previous=fit)
            assert fit.weights.dtype == np.float32 and fit.weights.shape == RESIDUALS.shape
            assert np.isfinite(fit.weights).all() and fit.weights.min() >= 0 < fit.weights.max()
            assert 0 < fit.c < math.inf


@pytest.mark.parametrize("name", LEARNED + IN_BARRONS_FAMILY)
def test_the_reported_alpha_and_c_describe_the_weights(name):
    histogram = histogram_of((0.03 * np.random.default_rng(0).standard_cauchy(1000)) ** 2)
    fit = make_kernel(Config(kernel=name, kernel_scale=0.07, kernel_alpha=-0.6)).fit(histogram, 1)
    slope = BarronLoss(fit.alpha, fit.c).evaluate(SQUARED_RESIDUALS)[1]
    assert fit.weights == pytest.approx(2 * slope, rel=1e-5, abs=1e-30)


@pytest.mark.parametrize(
    ("name", "at_half", "at_double"),
    [
        ("huber", 1, 1 / 2),
        ("arctan", 16 / 17, 1 / 17),
        ("tukey", 9 / 16, 0),
        ("tolerant", 1 / (1 + math.exp(0.75)), 1 / (1 + math.exp(-3))),
    ],
)
def test_kernel_scale_is_the_width_of_the_other_kernels(name, at_half, at_double):
    fit = make_kernel(Config(kernel=name, kernel_scale=0.25)).fit(np.zeros(len(RESIDUALS)), 1)
    assert math.isnan(fit.alpha) and fit.c == 0.25
    relative = np.interp([0.125, 0.5], RESIDUALS, fit.weights) * 0.25**2
    assert relative == pytest.approx([at_half, at_double])


def test_a_residual_is_counted_at_its_nearest_node():
    squared = np.append(10 ** np.random.default_rng(0).uniform(-11, 5, 2000), 0.0)
    nearest = np.abs(squared[:, None] - SQUARED_RESIDUALS).argmin(axis=1)
    assert (histogram_of(squared) == np.bincount(nearest)).all()


@pytest.mark.parametrize("sigma", [0.003, 0.11, 2.0])
def test_the_binned_median_is_close_and_leaves_out_zeros(sigma):
    lengths = np.abs(np.random.default_rng(0).normal(0, sigma, 5000))
    histogram = histogram_of(np.append(lengths, np.zeros(4000)) ** 2)
    assert median_residual(histogram) == pytest.approx(np.median(lengths), rel=0.02)


def test_kernels_work_without_scipy():
    script = "import sys, adaptive_odom as a; a.Odometry(a.Config(device='cpu'))\n"
    script += "assert 'scipy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
