"""The losses against finite differences, closed forms and exact arithmetic."""

import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from adaptive_odom.robust import (
    ArctanLoss,
    BarronLoss,
    CauchyLoss,
    FixedKernel,
    HuberLoss,
    ScaledLoss,
    SoftLOneLoss,
    TolerantLoss,
    TrivialLoss,
    TukeyLoss,
)

S = np.array([0.003, 0.07, 0.4, 1.1, 2.9, 13.0, 170.0])
TEXTBOOK = {
    TrivialLoss(): S,
    HuberLoss(0.8): np.where(S <= 0.64, S, 1.6 * np.sqrt(S) - 0.64),
    CauchyLoss(0.7, 3.0): 0.7 * np.log(1 + 3 * S),
    ArctanLoss(2.0, 0.25): 2 * np.arctan(S / 2),
    SoftLOneLoss(0.7, 3.0): 1.4 * (np.sqrt(1 + 3 * S) - 1),
    TolerantLoss(1.5, 0.6): 0.6 * np.log((1 + np.exp((S - 1.5) / 0.6)) / (1 + math.exp(-2.5))),
    TukeyLoss(1.5): np.where(S <= 2.25, 0.75 * (1 - (1 - S / 2.25) ** 3), 0.75),
    ScaledLoss(CauchyLoss(1.0, 1.0), 0.3): 0.3 * np.log(1 + S),
    BarronLoss(2.0, 0.5): 2 * S,
    BarronLoss(1.0, 0.5): np.sqrt(4 * S + 1) - 1,
    BarronLoss(0.0, 0.5): np.log(2 * S + 1),
    BarronLoss(-2.0, 0.5): 8 * S / (4 * S + 4),
    BarronLoss(-math.inf, 0.5): 1 - np.exp(-2 * S),
    BarronLoss(4.0, 0.5): ((2 * S + 1) ** 2 - 1) / 2,
}
every_loss = pytest.mark.parametrize("loss", TEXTBOOK, ids=repr)


@every_loss
def test_cost_is_the_published_formula(loss):
    assert_allclose(loss.evaluate(S)[0], TEXTBOOK[loss], rtol=1e-10)
    assert loss.evaluate(0.0)[0] == pytest.approx(0, abs=1e-15)


@every_loss
def test_derivatives_match_finite_differences(loss):
    step = 1e-5 * S
    below, at, above = (loss.evaluate(S + shift) for shift in (-step, 0, step))
    for order in (1, 2):
        difference = (above[order - 1] - below[order - 1]) / (2 * step)
        assert_allclose(at[order], difference, rtol=1e-5, atol=1e-8)


@every_loss
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.filterwarnings("error")
def test_extreme_residuals_give_no_nan_and_keep_shape_and_type(loss, dtype):
    limits = np.finfo(dtype)
    s = np.array([[0, limits.tiny], [1e30, limits.max]], dtype)
    rho, slope, curvature = results = loss.evaluate(s)
    assert all(r.shape == s.shape and r.dtype == dtype for r in results)
    assert not np.isnan(results).any()
    assert (slope >= 0).all() and (rho.ravel()[1:] >= rho.ravel()[:-1]).all()
    if getattr(loss, "alpha", 0) < 2:
        assert np.isfinite([rho, slope, curvature]).all()


@pytest.mark.parametrize("alpha", [2 - 1e-15, 2 - 1e-9, 2 + 1e-9, 1e-9, -1e-14, 1e-40, -1e9, -1e30])
def test_barron_keeps_its_digits_beside_the_special_cases(alpha):
    squares = [1e-12, 0.3, 5.0] + ([1e12, 1e200] if alpha > -1 else [])
    with localcontext() as context:
        context.prec = 120
        a = Decimal(alpha)
        gap = abs(a - 2)
        bases = [Decimal(s) * 4 / gap + 1 for s in squares]
        exact = [
            [float(gap / a * (base ** (a / 2) - 1)) for base in bases],
            [float(2 * base ** (a / 2 - 1)) for base in bases],
            [float(4 * (a - 2) / gap * base ** (a / 2 - 2)) for base in bases],
        ]
    assert_allclose(BarronLoss(alpha, 0.5).evaluate(np.array(squares)), exact, rtol=1e-11)


@every_loss
def test_a_foreign_array_is_never_turned_into_a_numpy_one(loss):
    """CuPy's arrays refuse that conversion, and take part through the same two protocols."""
    results = loss.evaluate(ForeignArray(S))
    assert all(isinstance(result, ForeignArray) for result in results)
    assert_allclose([result.held for result in results], loss.evaluate(S))


@pytest.mark.gpu
@every_loss
def test_cupy_gives_the_same_values(loss):
    cupy = pytest.importorskip("cupy")
    try:
        s = cupy.asarray(S)
    except cupy.cuda.runtime.CUDARuntimeError:
        pytest.skip("no GPU")
    assert_allclose([result.get() for result in loss.evaluate(s)], loss.evaluate(S), atol=1e-12)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: HuberLoss(0.0), "delta"),
        (lambda: CauchyLoss(1.0, -1.0), "c"),
        (lambda: ArctanLoss(math.nan, 1.0), "a"),
        (lambda: SoftLOneLoss(math.inf, 1.0), "b"),
        (lambda: TolerantLoss(-1.0, 1.0), "a"),
        (lambda: TukeyLoss(-2.0), "a"),
        (lambda: ScaledLoss(TrivialLoss(), 0.0), "a"),
        (lambda: BarronLoss(math.nan, 1.0), "alpha"),
        (lambda: BarronLoss(1.0, 0.0), "c"),
        (lambda: FixedKernel(TrivialLoss(), 0.0), "width"),
    ],
)
def test_a_bad_argument_is_named(build, named):
    with pytest.raises(ValueError, match=f": {named} must be"):
        build()


class ForeignArray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, held):
        self.held, self.dtype = held, held.dtype

    def astype(self, dtype, copy=True):
        return ForeignArray(self.held.astype(dtype))

    def __array__(self, *args, **kwargs):
        raise TypeError("no implicit conversion")

    def __array_ufunc__(self, ufunc, method, *operands):
        return self.__array_function__(ufunc, (), operands, {})

    def __array_function__(self, function, types, operands, keywords):
        assert not any(isinstance(operand, np.ndarray) for operand in operands)
        return ForeignArray(function(*(getattr(o, "held", o) for o in operands), **keywords))
