"""`register_pairs` against known poses and against a plain NumPy version."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adaptive_odom import Config, register_pairs
from adaptive_odom.geometry import se3_exp, transform_points
from adaptive_odom.robust import kernel_names, make_kernel
from adaptive_odom.robust.bins import histogram_of, weights_at
from adaptive_odom.robust.wary_start import with_wary_start

TRUTH = se3_exp(np.array([0.4, -0.2, 0.7, 1.2, -2.0, 1.5]))


def matches(wrong_share, count=600, noise=0.005):
    """Centred and of size 1, so that the reference need not normalise."""
    rng = np.random.default_rng(0)
    source = rng.normal(size=(count, 3))
    source -= np.median(source, axis=0)
    source /= 2 * np.median(np.linalg.norm(source, axis=1))
    target = rng.normal(transform_points(TRUTH, source), noise)
    wrong = round(wrong_share * count)
    target[:wrong] = np.roll(target[:wrong], 1, axis=0)
    return source, target


def reference(source, target, name):
    """IRLS in double precision, each weighted problem solved in closed form."""
    kernel = with_wary_start(make_kernel(Config(kernel=name)))
    fit, weights = None, np.ones(len(source))
    for _ in range(60):
        mean_source, mean_target = (np.average(c, 0, weights) for c in (source, target))
        turn = Rotation.align_vectors(target - mean_target, source - mean_source, weights)[0]
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = turn.as_matrix(), mean_target - turn.apply(mean_source)
        squared = ((transform_points(pose, source) - target) ** 2).sum(axis=1)
        fit = kernel.fit(histogram_of(squared), 3, previous=fit)
        weights = weights_at(squared, fit.weights)
    return pose


@pytest.mark.parametrize("name", kernel_names())
def test_every_kernel_agrees_with_the_reference(name):
    source, target = matches(0.2)
    tolerance = 2e-4 if name == "srko_l1" else 1e-5  # its scale depends on when the L1 fit ends
    expected = reference(source, target, name)
    assert register_pairs(source, target, name) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("wrong_share", [0.0, 0.3, 0.6, 0.8])
@pytest.mark.parametrize("initial", [None, np.eye(4)], ids=["least squares", "identity"])
def test_the_default_needs_no_scale_and_no_guess(wrong_share, initial):
    assert register_pairs(*matches(wrong_share), initial=initial) == pytest.approx(TRUTH, abs=0.004)


@pytest.mark.parametrize("unit", [1e-6, 39.37, 1e6])
@pytest.mark.parametrize("name", ["adaptive", "huber"])
def test_the_unit_does_not_matter(unit, name):
    source, target = matches(0.3)
    scaled = register_pairs(source * unit, target * unit, name, kernel_scale=0.1 * unit)
    scaled[:3, 3] /= unit
    assert scaled == pytest.approx(register_pairs(source, target, name), abs=1e-6)


def test_map_coordinates_keep_their_precision():
    source, target = (cloud + np.array([5e5, 6e6, 300]) for cloud in matches(0.0, noise=0))
    moved = transform_points(register_pairs(source, target), source)
    assert np.abs(moved - target).max() < 1e-5


@pytest.mark.parametrize(("count", "wrong_share", "tolerance"), [(3, 0, 1e-5), (12, 0.25, 0.01)])
def test_a_handful_of_pairs_is_enough(count, wrong_share, tolerance):
    pose = register_pairs(*matches(wrong_share, count, noise=0))
    assert pose == pytest.approx(TRUTH, abs=tolerance)


@pytest.mark.parametrize("share", [0.25, 0.45])
def test_a_moving_object_does_not_hold_the_pose_halfway(share):
    source, target = matches(0)
    target[: round(share * len(target))] += 1.0
    assert register_pairs(source, target) == pytest.approx(TRUTH, abs=0.004)


def test_a_flat_cloud_is_not_mirrored():
    source = matches(0)[0] * [1, 1, 0]
    assert register_pairs(source, transform_points(TRUTH, source)) == pytest.approx(TRUTH, abs=1e-5)


def test_missing_and_absurd_points_are_ignored_and_the_input_is_kept():
    source, target = matches(0.1)
    source[-1], target[-2], source[-3], target[-4] = np.nan, np.inf, 1e30, -1e9
    before = source.copy()
    assert register_pairs(source, target) == pytest.approx(TRUTH, abs=0.003)
    np.testing.assert_array_equal(source, before)


def test_initial_chooses_between_two_consistent_motions():
    source, target = matches(0)
    target[:300] = source[:300]
    for pose in (TRUTH, np.eye(4)):
        found = register_pairs(source, target, "tukey", initial=pose)
        assert found == pytest.approx(pose, abs=0.004)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"source": np.zeros((5, 3))}, r"both be \(N, 3\)"),
        ({"source": np.full((600, 3), np.nan)}, "at least 3 finite pairs"),
        ({"source": np.ones((600, 3))}, "source points lie on one line"),
        ({"target": np.outer(np.arange(600), [1e-3, 2e-3, 0])}, "target points lie on one line"),
        ({"target": 1e6 * matches(0)[1]}, "check their units"),
        ({"kernel": "cauchi"}, "did you mean 'cauchy'"),
        ({"kernel_scal": 1.0}, "did you mean 'kernel_scale'"),
        ({"kernel_scale": -1.0}, "must be positive"),
        ({"device": "tpu"}, "device must be one of"),
        ({"initial": 2 * np.eye(4)}, "rigid 4x4"),
        ({"kernel": "tukey", "initial": se3_exp(np.array([9.0, 0, 0, 0, 0, 0]))}, "zero weight"),
    ],
)
def test_bad_input_is_explained(change, message):
    source, target = matches(0)
    with pytest.raises(ValueError, match=message):
        register_pairs(**{"source": source, "target": target, **change})
