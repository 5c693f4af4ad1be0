"""Judges each alignment against those before it."""

from __future__ import annotations

import math

from adaptive_odom.estimator.registration.solver import Alignment

# Right fits of real scans have an agreement of 0.4 to 0.9, and wrong ones of 0.05 to 0.35.
SURE_AGREEMENT, POOR_AGREEMENT, WRONG_AGREEMENT = 0.55, 0.42, 0.3
RETRY_BELOW, SUSPECT_BELOW, SEARCH_BELOW = 0.9, 0.8, 0.75  # shares of the usual agreement
# Shares of the usual inliers, since a wrong fit may agree with the little that it matches.
THINNED_BELOW, COLLAPSED_BELOW = 0.5, 0.4
FEWEST_INLIERS = 0.02  # as a share of the queries
RATE = 0.2  # what a scan adds to the record
# The solver cannot see errors that whole objects share, such as a lorry's weaving. They go with
# young cells and with corrections that the prior did not expect. The factor is set so that the
# simulated scenes, whose poses are exact, come out honest.
INFLATION, LEAST_MAHALANOBIS, MOST_MAHALANOBIS = 0.31, 0.1, 25.0
# Dust and leaves fit thick planes anywhere. Where surfaces carry a fit, its bend stays under 0.03.
BLURRED_BEND = 0.1


class TrackRecord:
    def __init__(self) -> None:
        self._agreement = self._inlier_share = self._firm_agreement = self._mahalanobis = 0.0
        self.inflation = 1.0  # the factor from the solver's covariance to an honest one

    @property
    def is_empty(self) -> bool:
        return self._agreement == 0.0

    def is_below_par(self, fit: Alignment) -> bool:
        return fit.support.agreement < RETRY_BELOW * self._agreement

    def vouches_for(self, fit: Alignment) -> bool:
        """Whether it is good enough to stand without a prediction that leads to it."""
        least = max(SURE_AGREEMENT, SUSPECT_BELOW * self._agreement)
        return fit.support.agreement >= least and not fit.support.has_weak_axis

    def is_only_shifted(self, fit: Alignment) -> bool:
        """Whether all that can be wrong with it is a shift along a weak axis."""
        least = max(SURE_AGREEMENT, RETRY_BELOW * self._firm_agreement)
        return fit.support.has_weak_axis and fit.support.firm_agreement > least

    def suspects(self, fit: Alignment, overlap: float) -> bool:
        """Whether a further search is likelier to be right than this fit.

        `overlap` is the share of the usual that can be expected at its pose. Matches agree less at
        the map's rim.
        """
        usual = self._firm_agreement * (1 + overlap) / 2
        has_thinned = fit.support.inlier_share < SUSPECT_BELOW * overlap**2 * self._inlier_share
        return has_thinned or fit.support.firm_agreement < SUSPECT_BELOW * usual

    def doubts(self, fit: Alignment) -> bool:
        support = fit.support
        has_dropped = support.agreement < SEARCH_BELOW * self._agreement
        has_thinned = support.inlier_share < THINNED_BELOW * self._inlier_share
        return (has_dropped and support.agreement < SURE_AGREEMENT) or has_thinned

    def rejects(self, fit: Alignment, overlap: float = 1.0) -> bool:
        """Traffic can spoil one axis, but only a wrong pose spoils two, or loses most inliers."""
        support = fit.support
        has_collapsed = support.inlier_share < COLLAPSED_BELOW * overlap * self._inlier_share
        return (
            support.firm_agreement < WRONG_AGREEMENT * (1 + overlap) / 2
            or (has_collapsed and support.agreement < POOR_AGREEMENT)
            or support.inlier_share < FEWEST_INLIERS
            or not fit.motion.is_plausible
        )

    def add(self, fit: Alignment) -> None:
        rate = 1.0 if self.is_empty else RATE
        self._agreement += rate * (fit.support.agreement - self._agreement)
        self._firm_agreement += rate * (fit.support.firm_agreement - self._firm_agreement)
        self._inlier_share += rate * (fit.support.inlier_share - self._inlier_share)
        self._mahalanobis += rate * (min(fit.mahalanobis, MOST_MAHALANOBIS) - self._mahalanobis)
        # Beyond what chance gives, the motion model misses a shake that the sweep cannot show.
        excess = max(self._mahalanobis, math.sqrt(max(self._mahalanobis, LEAST_MAHALANOBIS)))
        blur = 1 + (float(fit.last["bend"]) / BLURRED_BEND) ** 2
        self.inflation = INFLATION * excess * blur / fit.support.trust
