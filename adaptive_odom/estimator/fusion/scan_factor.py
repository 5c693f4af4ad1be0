"""What an aligned scan says about the motion, apart from any prior."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from adaptive_odom.compute.host import HostStruct
from adaptive_odom.estimator.fusion.observability import unobservable
from adaptive_odom.estimator.fusion.state import MOTION, State, updated
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.solver import INDEPENDENT_SHARE, Alignment
from adaptive_odom.geometry import Array

_IDENTITY = np.eye(18)


Innovation = Any  # a `Weighing` record


class ScanFactor(NamedTuple):
    """Its log likelihood is gradient . x - x . information . x / 2, at `origin` corrected by x."""

    origin: Motion
    information: Array  # 18x18
    gradient: Array
    blind_axes: Array  # (k, 6) unit twists of which it says nothing

    @classmethod
    def of(cls, fit: Alignment, blind_axes: Array) -> ScanFactor:
        """What seems to constrain a blind axis is the scan's own pattern, which would drag the pose
        to a halt. So the pose, twist and acceleration along it are marginalised out: equation (8).
        """
        # The solver slides far on a lone plane. The prior's pull is then a little off, and the
        # nearly singular solve below would magnify that.
        gradient = INDEPENDENT_SHARE * (fit.slope if len(blind_axes) > 1 else fit.pull)
        information = fit.information
        if len(blind_axes):
            free = np.kron(np.eye(3), blind_axes)
            held = free @ information
            along = held @ free.T + 1e-9 * np.eye(len(free))
            without = _IDENTITY - held.T @ np.linalg.solve(along, free)
            information, gradient = without @ information @ without.T, without @ gradient
        return cls(fit.motion, information, gradient, blind_axes)

    def against(self, prior: Motion) -> Innovation:
        return HostStruct(
            "Weighing",
            pose=self.origin.pose,
            rates=self.origin.rates,
            gradient=self.gradient,
            information=self.information,
            prior_pose=prior.pose,
            prior_rates=prior.rates,
            covariance=prior.covariance,
        ).run("weigh")

    def update(
        self, prior: State, free: Array, innovation: Innovation | None = None
    ) -> tuple[Array, Array]:
        """The correction and the covariance. `innovation` is `against` the prior, if at hand."""
        covariance, hidden = prior.covariance, np.zeros(())
        if len(self.blind_axes):
            hidden, innovation = unobservable(prior, self.blind_axes), None
            covariance = covariance - hidden
        if innovation is None:
            innovation = self.against(prior.motion.with_covariance(covariance[MOTION, MOTION]))
        weight, weighted = innovation["weight"], innovation["weighted"]
        cross = covariance[:, MOTION]
        error, covariance = updated(covariance, cross, weight, weighted, free)
        if len(self.blind_axes) == 0 or prior.imu is None:
            return error, covariance + hidden
        # Gravity ties the hidden errors to axes that are seen, and the gain takes that part out.
        kept = np.eye(len(covariance))
        kept[:, MOTION] -= free[: len(kept), None] * cross @ weight
        return error, covariance + kept @ hidden @ kept.T
