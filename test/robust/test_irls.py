"""The Triggs correction, and the general solver against SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from adaptive_odom import Config
from adaptive_odom.robust import (
    BarronLoss,
    CauchyLoss,
    HuberLoss,
    SoftLOneLoss,
    TolerantLoss,
    TrivialLoss,
    TukeyLoss,
    make_kernel,
    solve_irls,
    triggs_correction,
)
from adaptive_odom.robust.table_loss import TableLoss

BLOCKS = np.vstack([np.zeros(3), np.random.default_rng(0).normal(size=(40, 3))])
TIMES = np.linspace(0, 3, 300)


def decay_problem(outlier_share=0.25):
    """The residuals and Jacobian of fitting 2 exp(-1.3 t), with some samples far too high."""
    rng = np.random.default_rng(0)
    samples = rng.normal(2 * np.exp(-1.3 * TIMES), 0.01)
    samples += (rng.random(len(TIMES)) < outlier_share) * rng.uniform(0.2, 3, len(TIMES))
    return (
        lambda x: x[0] * np.exp(-x[1] * TIMES) - samples,
        lambda x: np.column_stack([TIMES**0, -x[0] * TIMES]) * np.exp(-x[1] * TIMES)[:, None],
    )


@pytest.mark.parametrize("loss", [SoftLOneLoss(1.0, 1.0), TolerantLoss(2.0, 1.0)], ids=repr)
def test_triggs_reproduces_the_hessian_of_the_robust_cost(loss):
    _, factors = triggs_correction(loss, BLOCKS, epsilon=1e-3)

    def gradient(blocks):
        return loss.evaluate((blocks**2).sum(axis=1))[1][:, None] * blocks

    differences = [(gradient(BLOCKS + h) - gradient(BLOCKS - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
    assert_allclose(factors @ factors, np.stack(differences, axis=1), atol=1e-8)


@pytest.mark.parametrize("loss", [HuberLoss(1.0), CauchyLoss(1.0, 1.0), TukeyLoss(2.0)], ids=repr)
@pytest.mark.parametrize("epsilon", [1e-3, 0.8, 1.0])
def test_capped_triggs_keeps_the_gradient_and_a_share_of_the_curvature(loss, epsilon):
    corrected, factors = triggs_correction(loss, BLOCKS, epsilon)
    slope = loss.evaluate((BLOCKS**2).sum(axis=1))[1]
    assert_allclose(np.einsum("nij,ni->nj", factors, corrected), slope[:, None] * BLOCKS, atol=1e-9)
    assert (np.linalg.eigvalsh(factors @ factors)[:, 0] >= epsilon**2 * slope - 1e-12).all()


@pytest.mark.parametrize("alpha", [2.0, 1.0, 0.0, -2.0])
def test_a_table_of_weights_stands_for_its_loss_even_past_the_last_node(alpha):
    fit = make_kernel(Config(kernel="barron", kernel_alpha=alpha)).fit(np.zeros(80), 1)
    s = np.geomspace(1e-12, 1e7, 60)
    ours, exact = TableLoss(fit.weights).evaluate(s), BarronLoss(alpha, 0.1).evaluate(s)
    assert_allclose(ours[0], 2 * exact[0], rtol=0.04)
    assert_allclose(ours[1], 2 * exact[1], rtol=0.14)


@pytest.mark.parametrize(
    ("loss", "name"),
    [(TrivialLoss(), "linear"), (HuberLoss(0.05), "huber"), (CauchyLoss(1, 400), "cauchy")],
)
def test_a_fixed_loss_reaches_scipys_minimum(loss, name):
    residuals, jacobian = decay_problem()
    solution = solve_irls(residuals, jacobian, [1.0, 0.3], loss, tolerance=1e-13)
    expected = optimize.least_squares(residuals, [2, 1.3], loss=name, f_scale=0.05, ftol=1e-14)
    assert solution.converged and solution.fit is None
    assert solution.x == pytest.approx(expected.x, abs=1e-5)


@pytest.mark.parametrize("kernel", ["adaptive", "rko", "srko", "srko_const", "srko_l1", "gnc"])
def test_a_learned_kernel_sees_through_one_sided_outliers(kernel):
    solution = solve_irls(*decay_problem(), [1.0, 0.3], kernel)
    assert solution.converged and solution.fit.alpha < 1
    assert solution.x == pytest.approx([2, 1.3], abs=0.03)


@pytest.mark.parametrize("outliers", [25, 45])
def test_a_tight_cluster_of_outliers_does_not_pass_for_wide_noise(outliers):
    values = np.random.default_rng(0).normal(1.0, 0.01, 100) + 5 * (np.arange(100) < outliers)
    solution = solve_irls(lambda x: x - values, lambda x: np.ones((100, 1)), [values.mean()])
    assert solution.x == pytest.approx([1], abs=0.005)


def test_a_step_to_where_the_residuals_are_undefined_is_taken_back():
    with np.errstate(invalid="ignore"):
        solution = solve_irls(np.log, lambda x: [[1 / x[0]]], [50.0], TrivialLoss())
    assert solution.converged and solution.x == pytest.approx([1])


def test_an_unknown_that_nothing_depends_on_stays():
    solution = solve_irls(lambda x: x[:1] - 2, lambda x: [[1.0, 0.0]], [0.0, 7.0], "l2")
    assert solution.x == pytest.approx([2, 7])


@pytest.mark.parametrize("kernel", ["tukey", TukeyLoss(0.1)], ids=repr)
def test_a_start_that_the_kernel_cannot_see_is_not_called_converged(kernel):
    with pytest.raises(ValueError, match="zero weight"):
        solve_irls(lambda x: x - 5, lambda x: np.eye(2), [0.0, 0.0], kernel)


def test_residuals_too_large_to_learn_from_get_a_warning():
    residuals, jacobian = decay_problem()
    with pytest.warns(RuntimeWarning, match="scale the residuals down"):
        solve_irls(lambda x: 1e5 * residuals(x), lambda x: 1e5 * jacobian(x), [1.0, 0.3])


def test_arguments_of_the_wrong_kind_are_explained():
    with pytest.raises(ValueError, match="instance of Kernel or Loss"):
        solve_irls(*decay_problem(), [1.0, 0.3], HuberLoss)
    with pytest.raises(ValueError, match=r"\(N, d\) blocks"):
        triggs_correction(TrivialLoss(), TIMES)


def test_running_out_of_iterations_is_reported():
    assert not solve_irls(*decay_problem(), [1.0, 0.3], max_iterations=2).converged


@pytest.mark.parametrize(
    ("residuals", "jacobian", "message"),
    [
        (lambda x: x * np.nan, lambda x: np.eye(2), "residuals at x0"),
        (lambda x: np.zeros((2, 2, 2)), lambda x: np.eye(2), r"\(N, d\) array"),
        (lambda x: x, lambda x: np.eye(3), r"Jacobian must be \(2, 2\)"),
        (lambda x: x, lambda x: np.full((2, 2), np.inf), "Jacobian is not finite"),
    ],
)
def test_faulty_callbacks_are_explained(residuals, jacobian, message):
    with pytest.raises(ValueError, match=message):
        solve_irls(residuals, jacobian, [1.0, 2.0])
