"""The filter's steps in C++, against the textbook's forms."""

import numpy as np
import pytest

from adaptive_odom.estimator.fusion.motion_model import ACCELERATION_LIFETIME, MotionModel
from adaptive_odom.estimator.fusion.scan_factor import ScanFactor
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import se3_exp


def random_motion(random):
    root = random.normal(0, 0.1, (18, 18))
    pose = se3_exp(random.normal(0, 0.7, 6))
    return Motion(0.0, pose, random.normal(0, 0.3, 12), root @ root.T + 1e-3 * np.eye(18))


@pytest.mark.parametrize("seed", range(5))
def test_an_innovation_is_weighed_by_the_sum_of_both_covariances(seed):
    random = np.random.default_rng(seed)
    prior, measured = random_motion(random), random_motion(random)
    scan = ScanFactor(measured, np.linalg.inv(measured.covariance), np.zeros(18), np.zeros((0, 6)))
    innovation, weight = scan.against(prior), np.linalg.inv(prior.covariance + measured.covariance)
    np.testing.assert_allclose(innovation["weight"], weight, atol=1e-8)
    apart = -measured.correction_to(prior)
    np.testing.assert_allclose(innovation["weighted"], weight @ apart, atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_prediction_follows_singers_model(seed):
    motion, elapsed, life = random_motion(np.random.default_rng(seed)), 0.1, ACCELERATION_LIFETIME
    predicted, transition = MotionModel().predict(motion, elapsed)
    twist, acceleration, gained = *motion.rates.reshape(2, 6), life * -np.expm1(-elapsed / life)
    step = elapsed * twist + life * (elapsed - gained) * acceleration
    np.testing.assert_allclose(predicted.pose, motion.pose @ se3_exp(step), atol=1e-12)
    np.testing.assert_allclose(predicted.twist, twist + gained * acceleration, atol=1e-12)
    error = 1e-6 * np.random.default_rng(seed).normal(size=18)
    disturbed, _ = MotionModel().predict(motion.corrected(error, motion.covariance), elapsed)
    np.testing.assert_allclose(predicted.correction_to(disturbed), transition @ error, atol=2e-8)
    added = predicted.covariance - transition @ motion.covariance @ transition.T
    assert np.linalg.eigvalsh(added)[0] > 0
