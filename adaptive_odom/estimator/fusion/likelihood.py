"""What a measurement says about the motion apart from any prior, so that priors can compete."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array, invert, se3_log

ROUNDING = 1e-4  # the relative error that two inversions may leave
NO_AXES = np.zeros((0, 6))
_IDENTITY = np.eye(18)


class Update(NamedTuple):
    """A Kalman update of a prior with covariance P, for an innovation v with covariance S."""

    prior: Motion
    weighted_innovation: Array  # inv(S) v
    weight: Array  # inv(S); singular along what was not measured
    log_evidence: float  # of the measurement under this prior, up to a constant common to all

    @property
    def surprise(self) -> float:
        """The squared correction, in the prior's variances."""
        return float(self.weighted_innovation @ self.prior.covariance @ self.weighted_innovation)

    def posterior(self, held_back: Array = NO_AXES) -> Motion:
        """It stays at the prior along `held_back`, into which noise would leak."""
        before = self.prior.covariance
        correction = before @ self.weighted_innovation
        if len(held_back):
            correction = _without(held_back) @ correction
        after = before - before @ self.weight @ before
        return self.prior.corrected(correction, (after + after.T) / 2)


@dataclass(frozen=True)
class Likelihood:
    """Its logarithm is gradient . x - x . information . x / 2, for a correction x to `origin`."""

    origin: Motion
    information: Array  # 18x18
    gradient: Array
    blind_axes: Array  # (k, 6) unit twists of which it says nothing

    @classmethod
    def of_scan(cls, prior: Motion, posterior: Motion, blind_axes: Array) -> Likelihood:
        """Divides the prior out of the posterior."""
        before, after = np.linalg.inv(np.array([prior.covariance, posterior.covariance]))
        gradient = before @ difference(prior, posterior)
        if len(blind_axes):
            free = np.kron(np.eye(3), blind_axes)
            # The posterior was held back along these, which is no pull of the scan's.
            held = free @ before
            gradient -= held.T @ np.linalg.solve(held @ free.T, free @ gradient)
        information = (after + after.T - before - before.T) / 2
        try:
            np.linalg.cholesky(information + ROUNDING * after)
        except np.linalg.LinAlgError:  # rival fits have widened the posterior beyond the prior
            root = np.linalg.cholesky((before + before.T) / 2)
            whitening = np.linalg.inv(root)
            gains, axes = np.linalg.eigh(whitening @ information @ whitening.T)
            kept = axes[:, gains > 0]
            information = root @ kept * gains[gains > 0] @ (root @ kept).T
            gradient = root @ kept @ kept.T @ whitening @ gradient
        if len(blind_axes):  # what is left there is the solver's floor, or rounding
            seen = _without(blind_axes)
            information, gradient = seen @ information @ seen, seen @ gradient
        return cls(posterior, information, gradient, blind_axes)

    def __add__(self, other: Likelihood) -> Likelihood:
        """Both must have the same origin, and `other` no blind axes."""
        information = self.information + other.information
        return Likelihood(
            self.origin, information, self.gradient + other.gradient, other.blind_axes
        )

    def updates(self, *priors: Motion) -> list[Update]:
        offsets = np.array([difference(self.origin, prior) for prior in priors])
        covariances = np.array([prior.covariance for prior in priors])
        gradients = self.gradient - offsets @ self.information
        # inv(S) = inv(I + L P) L needs no inverse of the information L, which may be singular.
        ratios = _IDENTITY + self.information @ covariances
        inverses = np.linalg.inv(ratios)
        innovations = (inverses @ gradients[:, :, None])[:, :, 0]
        corrections = (covariances @ innovations[:, :, None])[:, :, 0]
        fits = (offsets * (self.gradient + gradients) + corrections * gradients).sum(axis=1)
        evidence = (fits - np.linalg.slogdet(ratios)[1]) / 2
        weights = inverses @ self.information
        return list(map(Update, priors, innovations, weights, evidence.tolist()))


def difference(start: Motion, end: Motion) -> Array:
    """The correction that takes one motion to another."""
    return np.concatenate([se3_log(invert(start.pose) @ end.pose), end.rates - start.rates])


def _without(axes: Array) -> Array:
    """Takes these twists out of a correction's pose, twist and acceleration."""
    return np.kron(np.eye(3), np.eye(6) - _projector(axes))


def _projector(axes: Array) -> Array:
    onto: Array = axes.T @ np.linalg.solve(axes @ axes.T, axes)
    return onto


def blind_projectors(blind_axes: Array) -> Array:
    """(2, 3, 3): onto the shifts and onto the turns that these twists span."""
    whole = _projector(blind_axes)
    shares, axes = np.linalg.eigh(np.array([whole[:3, :3], whole[3:, 3:]]))
    projectors: Array = axes * (shares[:, None] > 0.5) @ axes.transpose(0, 2, 1)
    return projectors
