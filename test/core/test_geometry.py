import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from adaptive_odom import geometry

RANDOM = np.random.default_rng(0)
TWISTS = [
    np.concatenate(
        [RANDOM.normal(0, 5, 3), angle * Rotation.random(random_state=seed).apply([1, 0, 0])]
    )
    for seed, angle in enumerate([0, 1e-9, 1e-4, 9e-4, 2e-3, 0.5, 2.0, 3.1, np.pi - 1e-7])
]


@pytest.mark.parametrize("twist", TWISTS)
def test_exp_and_log_against_the_matrix_exponential(twist):
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = geometry.hat(twist[3:]), twist[:3]
    transform = geometry.se3_exp(twist)
    np.testing.assert_allclose(transform, expm(generator), atol=1e-9)
    np.testing.assert_allclose(geometry.se3_log(transform), twist, atol=1e-8)


@pytest.mark.parametrize("twist", TWISTS)
def test_quaternions_against_scipy(twist):
    transform = geometry.se3_exp(twist)
    quaternion = geometry.quaternion_of(transform)
    np.testing.assert_allclose(quaternion, Rotation.from_rotvec(twist[3:]).as_quat(), atol=1e-12)
    rebuilt = geometry.transform_from(transform[:3, 3], 3 * quaternion)
    np.testing.assert_allclose(rebuilt, transform, atol=1e-12)


def test_the_adjoint_changes_a_twists_frame():
    frame, twist = geometry.se3_exp(TWISTS[6]), TWISTS[5]
    expected = frame @ geometry.se3_exp(twist) @ geometry.invert(frame)
    np.testing.assert_allclose(
        geometry.se3_exp(geometry.adjoint(frame) @ twist), expected, atol=1e-12
    )
