"""What a measurement says about the motion apart from any prior, so that priors can compete."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_log
from adaptive_odom.motion.state import Motion

LEAK = 3e-3  # rad: how well the direction of a blind axis is known
SPEED_WALK = 1.2  # m/s per sqrt(s): how a platform's speed wanders
ROUNDING = 1e-4  # the relative error that two inversions may leave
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

    def posterior(self) -> Motion:
        before = self.prior.covariance
        after = before - before @ self.weight @ before
        return self.prior.corrected(before @ self.weighted_innovation, (after + after.T) / 2)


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
            # The posterior was held back along these, which is no pull of the scan's.
            free = np.kron(np.eye(3), blind_axes)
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
        return cls(posterior, information, gradient, blind_axes)

    def for_integration(self, elapsed: float) -> Likelihood:
        """For a filter that integrates accelerations along the blind axes, with two amendments.

        A little of the doubt along a blind axis shows in the others, which is no measurement of it.
        And no platform speeds up for ever: along an axis that scans have never shown, nothing else
        tells an acceleration from a tilt of gravity.
        """
        if len(self.blind_axes) == 0:
            return self
        doubts = self.origin.covariance.diagonal().reshape(3, 2, 3).sum(axis=2) * (LEAK**2, 0.0)
        kept = np.linalg.inv(_IDENTITY + self.information * doubts.repeat(3))
        information, gradient = kept @ self.information, kept @ self.gradient
        bound = self.blind_axes[:, :3].T @ self.blind_axes[:, :3] * elapsed / SPEED_WALK**2
        information[12:15, 12:15] += bound
        gradient[12:15] -= bound @ self.origin.rates[6:9]
        return replace(self, information=(information + information.T) / 2, gradient=gradient)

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
