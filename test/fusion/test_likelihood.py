"""A scan's likelihood is recovered from its prior and posterior, and serves any other prior."""

from dataclasses import replace

import numpy as np
import pytest

from adaptive_odom.estimator.fusion.likelihood import Likelihood, difference
from adaptive_odom.estimator.registration.motion import Motion

SEEING = np.zeros((0, 6))


def covariance(seed, size=1e-3):
    root = np.random.default_rng(seed).normal(0.0, size, (18, 40))
    return root @ root.T


def motion(seed):
    mean = np.random.default_rng(seed).normal(0.0, 1e-3, 18)
    return Motion.anchored(0.0, np.eye(4)).corrected(mean, covariance(seed))


MEASURED = motion(1)


def posterior_of(prior, information=None):
    """By the textbook."""
    information = np.linalg.inv(MEASURED.covariance) if information is None else information
    after = np.linalg.inv(np.linalg.inv(prior.covariance) + information)
    return prior.corrected(after @ information @ difference(prior, MEASURED), after)


def log_density(prior):
    spread, innovation = prior.covariance + MEASURED.covariance, difference(prior, MEASURED)
    return -(innovation @ np.linalg.solve(spread, innovation) + np.linalg.slogdet(spread)[1]) / 2


def test_another_prior_gets_the_posterior_and_the_evidence_of_a_solve_from_it():
    used, other = motion(2), motion(3)
    first, second = Likelihood.of_scan(used, posterior_of(used), SEEING).updates(used, other)
    assert np.abs(difference(second.posterior(), posterior_of(other))).max() < 1e-5
    assert second.posterior().covariance == pytest.approx(posterior_of(other).covariance)
    ratio = log_density(other) - log_density(used)
    assert second.log_evidence - first.log_evidence == pytest.approx(ratio, abs=0.01)


def test_a_posterior_that_was_held_back_along_a_blind_axis_is_restored():
    prior, seen = motion(2), np.arange(18) % 6 != 0
    exact = posterior_of(prior, np.diag(1e5 * seen))
    held_back = prior.corrected(difference(prior, exact) * seen, exact.covariance)
    (update,) = Likelihood.of_scan(prior, held_back, np.eye(6)[:1]).updates(prior)
    assert np.abs(difference(held_back, exact)).max() > 1e-4
    assert np.abs(difference(update.posterior(), exact)).max() < 1e-5


def test_a_posterior_that_is_wider_than_its_prior_gives_no_negative_information():
    prior = motion(2)
    widened = posterior_of(prior).covariance + np.diag(np.eye(18)[0])
    found = Likelihood.of_scan(prior, replace(posterior_of(prior), covariance=widened), SEEING)
    strengths = np.linalg.eigvalsh(found.information)
    assert abs(strengths[0]) < 1e-9 * strengths[-1] < strengths[1]
