"""The default kernel against quadrature, closed forms and samples of known origin."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from adaptive_odom import Config
from adaptive_odom.robust import RESIDUALS, make_kernel
from adaptive_odom.robust.adaptive import ALPHAS, SCALES, likelihood_table
from adaptive_odom.robust.bins import histogram_of
from adaptive_odom.robust.likelihood import cost, log_partition, tau_for

KERNEL = make_kernel(Config())
every_dimension = pytest.mark.parametrize("dimension", [1, 2, 3])


def drawn_from_the_model(alpha, c, dimension, count=20_000):
    log_r = np.linspace(-12, 25, 20_000)
    below = np.cumsum(np.exp(dimension * log_r - cost(np.exp(2 * log_r), alpha, dimension)))
    return c * np.exp(np.interp(np.random.default_rng(0).random(count), below / below[-1], log_r))


def contaminated(sigma, share, dimension=1, reach=50, count=4000, seed=0):
    """The histogram of Gaussian residuals, a share of them replaced by any up to `reach` sigmas."""
    rng = np.random.default_rng(seed)
    lengths = np.linalg.norm(rng.normal(size=(count, dimension)), axis=1)
    outliers = round(share * count)
    lengths[:outliers] = rng.uniform(0, reach, outliers)
    return histogram_of((sigma * lengths) ** 2)


@every_dimension
@pytest.mark.parametrize("alpha", [2.0, 1.0, 0.3, 0.0, -2.0, -10.0])
def test_the_density_integrates_to_one(alpha, dimension):
    log_z = log_partition(alpha, dimension)

    def density(r):
        return r ** (dimension - 1) * math.exp(-cost(np.array(r * r), alpha, dimension) - log_z)

    tau = tau_for(dimension)
    tail = integrate.quad(lambda u: density(math.exp(u)) * math.exp(u), math.log(tau), 60)[0]
    assert integrate.quad(density, 0, tau)[0] + tail == pytest.approx(1, abs=1e-4)


@every_dimension
def test_alpha_two_is_the_gaussian(dimension):
    r = np.array([0.1, 1.0, 4.0, 30.0])
    ours = (dimension - 1) * np.log(r) - cost(r**2, 2.0, dimension) - log_partition(2.0, dimension)
    assert ours == pytest.approx(stats.chi(dimension).logpdf(r), abs=1e-4)


def test_alpha_zero_is_the_cauchy_distribution():
    r = np.array([0.1, 1.0, 4.0, 300.0])
    ours = -cost(r**2, 0.0, 1) - log_partition(0.0, 1)
    assert ours == pytest.approx(stats.halfcauchy(scale=math.sqrt(2)).logpdf(r), abs=1e-4)


@pytest.mark.parametrize(
    ("alpha", "dimension"),
    [*((a, 1) for a in (1.4, 1.0, 0.0, -1.0, -2.0)), (1.0, 2), (0.3, 2), (1.0, 3), (0.45, 3)],
)
@pytest.mark.parametrize("c", [0.002, 0.013])
def test_alpha_and_c_are_recovered_from_samples(alpha, c, dimension):
    fit = KERNEL.fit(histogram_of(drawn_from_the_model(alpha, c, dimension) ** 2), dimension)
    assert abs(ALPHAS.index(fit.alpha) - ALPHAS.index(alpha)) <= 1
    assert fit.c == pytest.approx(c, rel=0.2)


@every_dimension
@pytest.mark.parametrize("sigma", [0.0002, 0.003, 0.05, 4.0])
def test_gaussian_noise_of_any_size_is_found_from_any_start(sigma, dimension):
    starts = [KERNEL.fit(contaminated(other, 0, dimension), dimension) for other in (1e-4, 10)]
    for previous in [None, *starts]:
        fit = KERNEL.fit(contaminated(sigma, 0, dimension), dimension, previous=previous)
        assert fit.alpha >= 1.4 and 0.7 < fit.c / sigma < 1.1


@every_dimension
def test_the_binned_likelihood_follows_the_exact_one(dimension):
    r = drawn_from_the_model(0.6, 0.02, dimension, count=2000)
    near = slice(SCALES.index(2**-8), SCALES.index(2**-3))
    binned = likelihood_table(dimension)[near] @ histogram_of(r**2) / len(r)
    exact = np.empty_like(binned)
    scales = np.array(SCALES[near])
    for column, alpha in enumerate(ALPHAS):
        exact[:, column] = cost((r / scales[:, None]) ** 2, alpha, dimension).mean(axis=1)
        exact[:, column] += dimension * np.log(scales) + log_partition(alpha, dimension)
    contenders = exact < exact.min() + 0.5
    assert np.abs(binned - exact)[contenders].max() < 0.05
    assert exact.ravel()[binned.argmin()] - exact.min() < 0.002


@every_dimension
def test_scaling_the_residuals_scales_c_and_keeps_alpha(dimension):
    small, large = (KERNEL.fit(contaminated(s, 0.2, dimension), dimension) for s in (0.003, 0.048))
    assert (large.alpha, large.c) == pytest.approx((small.alpha, 16 * small.c))


def test_alpha_falls_as_outliers_grow_while_c_stays_with_the_inliers():
    fits = [KERNEL.fit(contaminated(0.02, share), 1) for share in (0, 0.01, 0.1, 0.3, 0.45, 0.6)]
    assert (np.diff([fit.alpha for fit in fits]) < 0).all() and fits[-1].alpha <= -1
    assert all(0.4 < fit.c / 0.02 < 1.2 for fit in fits)


@every_dimension
@pytest.mark.parametrize("reach", [15, 50, 250])
def test_the_level_part_of_the_density_never_passes_for_the_inliers(reach, dimension):
    after_a_jump = KERNEL.fit(contaminated(0.001, 0.3, dimension, reach), dimension)
    for share in (0.02, 0.1, 0.2, 0.3, 0.45):
        for previous in (None, after_a_jump):
            fit = KERNEL.fit(contaminated(0.02, share, dimension, reach), dimension, 0, previous)
            assert fit.c > 0.3 * 0.02


def test_one_gross_outlier_among_thousands_is_disarmed():
    histogram = contaminated(0.01, 0)
    histogram[np.searchsorted(RESIDUALS, 5.0)] += 1
    fit = KERNEL.fit(histogram, 1)
    assert np.interp(5.0, RESIDUALS, fit.weights) < 0.01 * fit.weights[0]


def test_a_few_perfect_residuals_do_not_collapse_the_scale():
    assert KERNEL.fit(histogram_of(np.zeros(6)), 1).c > 0.03
    assert KERNEL.fit(histogram_of(np.zeros(1000)), 1).c < 0.0002


def test_a_floor_widens_c_and_keeps_the_learned_shape():
    histogram = contaminated(0.01, 0.3)
    free, floored = KERNEL.fit(histogram, 1), KERNEL.fit(histogram, 1, min_scale=0.37)
    assert (floored.alpha, floored.c) == (free.alpha, 0.37)
    assert floored.weights[0] == pytest.approx(1 / 0.37**2)
    assert KERNEL.fit(histogram, 1, previous=floored)[:2] == free[:2]
