"""Fixed losses of the squared residual s, with the formulas and arguments of cuNLS.

Only NumPy ufuncs and `np.where` touch the input. CuPy implements both protocols, so its arrays
stay on their device.
"""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array

Derivatives = tuple[Array, Array, Array]


class Loss(abc.ABC):
    """A robust cost rho(s). Subclasses supply `derivatives`."""

    def evaluate(self, s: Array) -> Derivatives:
        """Return rho, rho' and rho'' for squared residuals s >= 0, in their shape and precision."""
        if not hasattr(s, "__array_ufunc__"):
            s = np.asarray(s)
        precision = s.dtype if s.dtype.kind == "f" else np.dtype(float)
        # Doubles, as s / c^2 overflows a single early. What overflows even so tends to its limit.
        with np.errstate(over="ignore", under="ignore"):
            rho, slope, curvature = self.derivatives(s.astype(float, copy=False))
            return rho.astype(precision), slope.astype(precision), curvature.astype(precision)

    @abc.abstractmethod
    def derivatives(self, s: Array) -> Derivatives:
        """Return rho, rho' and rho'' for an array of doubles."""

    def _require_positive(self, **arguments: float) -> None:
        for name, value in arguments.items():
            if not 0 < value < math.inf:
                raise ValueError(
                    f"{type(self).__name__}: {name} must be positive and finite, not {value!r}"
                )


@dataclass(frozen=True)
class TrivialLoss(Loss):
    """Least squares: rho = s."""

    def derivatives(self, s: Array) -> Derivatives:
        return s, np.ones_like(s), np.zeros_like(s)


@dataclass(frozen=True)
class HuberLoss(Loss):
    """Quadratic in the residual up to `delta`, and linear beyond."""

    delta: float

    def __post_init__(self) -> None:
        self._require_positive(delta=self.delta)

    def derivatives(self, s: Array) -> Derivatives:
        knee = self.delta**2
        inlier, outer = s <= knee, np.maximum(s, knee)
        residual = np.sqrt(outer)
        slope = self.delta / residual
        return (
            np.where(inlier, s, 2 * self.delta * residual - knee),
            np.where(inlier, 1.0, slope),
            np.where(inlier, 0.0, -0.5 * slope / outer),
        )


@dataclass(frozen=True)
class CauchyLoss(Loss):
    """rho = b ln(1 + c s)."""

    b: float
    c: float

    def __post_init__(self) -> None:
        self._require_positive(b=self.b, c=self.c)

    def derivatives(self, s: Array) -> Derivatives:
        inverse = 1 / (1 / self.c + s)
        return self.b * log1p_product(self.c, s), self.b * inverse, -self.b * inverse**2


@dataclass(frozen=True)
class ArctanLoss(Loss):
    """rho = a arctan(s / a) and rho' = 1 / (1 + b s^2); the two agree for b = 1 / a^2."""

    a: float
    b: float

    def __post_init__(self) -> None:
        self._require_positive(a=self.a, b=self.b)

    def derivatives(self, s: Array) -> Derivatives:
        slope = 1 / (1 + self.b * s * s)
        finite = np.minimum(s, np.finfo(float).max)
        return self.a * np.arctan(s / self.a), slope, -2 * self.b * (finite * slope) * slope


@dataclass(frozen=True)
class SoftLOneLoss(Loss):
    """rho = 2 b (sqrt(1 + c s) - 1)."""

    b: float
    c: float

    def __post_init__(self) -> None:
        self._require_positive(b=self.b, c=self.c)

    def derivatives(self, s: Array) -> Derivatives:
        log_root = log1p_product(self.c, s) / 2
        slope = self.b * self.c * np.exp(-log_root)
        return 2 * self.b * np.expm1(log_root), slope, -0.5 * slope / (1 / self.c + s)


@dataclass(frozen=True)
class TolerantLoss(Loss):
    """Nearly free below s = a and least squares above, blended over a span of b."""

    a: float
    b: float

    def __post_init__(self) -> None:
        self._require_positive(b=self.b)
        if not 0 <= self.a < math.inf:
            raise ValueError(f"TolerantLoss: a must be finite and not negative, not {self.a!r}")

    def derivatives(self, s: Array) -> Derivatives:
        excess = s - self.a
        decay = np.exp(-np.abs(excess) / self.b)
        at_zero = math.log1p(math.exp(-self.a / self.b))
        return (
            np.maximum(excess, 0.0) + self.b * (np.log1p(decay) - at_zero),
            np.where(excess > 0, 1.0, decay) / (1 + decay),
            decay / (self.b * (1 + decay) ** 2),
        )


@dataclass(frozen=True)
class TukeyLoss(Loss):
    """Tukey's biweight: residuals beyond `a` weigh nothing."""

    a: float

    def __post_init__(self) -> None:
        self._require_positive(a=self.a)

    def derivatives(self, s: Array) -> Derivatives:
        cutoff = self.a**2
        capped = np.minimum(s, cutoff)
        left = 1 - capped / cutoff
        # a^2 / 3 (1 - left^3), factored so that nothing cancels near s = 0.
        return capped * (1 + left + left**2) / 3, left**2, -2 / cutoff * left


@dataclass(frozen=True)
class ScaledLoss(Loss):
    """Another loss, times `a`."""

    loss: Loss
    a: float

    def __post_init__(self) -> None:
        self._require_positive(a=self.a)

    def derivatives(self, s: Array) -> Derivatives:
        rho, slope, curvature = self.loss.evaluate(s)
        return self.a * rho, self.a * slope, self.a * curvature


def log1p_product(factor: float, s: Array) -> Array:
    """ln(1 + factor s), also where the product overflows."""
    huge = 1e300 / max(factor, 1.0)
    result: Array = np.log1p(factor * np.minimum(s, huge)) + np.log(np.maximum(s / huge, 1.0))
    return result
