import numpy as np
import pytest
from recorded import START_NS, winding_poses

from adaptive_odom.evaluation.matching import Pairs, match
from adaptive_odom.geometry import se3_exp
from adaptive_odom.scan import Trajectory


def sampled(seconds):
    poses = [se3_exp(t * np.array([10, 0, 1, 0.1, 0, 0.5])) for t in seconds]
    return Trajectory(np.array(poses), START_NS + np.round(1e9 * np.array(seconds)).astype(int))


OURS = sampled(np.arange(50) / 10)


def matched(reference, usable=True):
    return match(OURS.stamps_ns, OURS.poses, np.full(50, usable), reference)


@pytest.mark.parametrize(
    ("seconds", "count"),
    [
        (np.arange(50) / 10, 50),
        (np.arange(-1, 6, 0.013), 50),
        (np.arange(50) / 10 + 0.04, 49),
        (np.arange(5) + 0.33, 5),  # sparser than ours, so ours is interpolated
        (np.concatenate([np.arange(0, 1.005, 0.01), np.arange(3, 5, 0.01)]), 31),  # an outage
    ],
)
def test_pairs_describe_the_same_instant(seconds, count):
    pairs = matched(sampled(seconds))
    assert len(pairs.poses) == count
    np.testing.assert_allclose(pairs.poses, pairs.reference_poses, atol=1e-7)


def test_rows_without_times_keep_their_scans_when_one_is_unusable():
    pairs = matched(Trajectory(OURS.poses[:30]), usable=np.arange(50) != 3)
    assert len(pairs.poses) == 29
    np.testing.assert_array_equal(pairs.poses, pairs.reference_poses)


def test_another_clock_is_explained():
    with pytest.raises(ValueError, match=r"\(0.000000000 to 4.900000000 s\) do not meet"):
        matched(Trajectory(OURS.poses, OURS.stamps_ns - START_NS))


def test_mixed_up_axes_are_told_from_a_poor_estimate():
    def disagree(poses, reference_poses):
        return Pairs(OURS.stamps_ns, poses, reference_poses).axes_disagree()

    rng, turned = np.random.default_rng(0), se3_exp(np.array([0, 0, 0, 0, 0, 0.5]))
    noise, other_noise = ([se3_exp(0.03 * rng.normal(size=6)) for _ in OURS.poses] for _ in "ab")
    assert disagree(OURS.poses, OURS.poses @ turned)
    assert not disagree(OURS.poses, turned @ OURS.poses @ noise)  # another world frame is fine
    assert not disagree(sampled(np.arange(50) / 30).poses, OURS.poses)
    assert not disagree(np.array(noise), np.array(other_noise))  # standing still


@pytest.mark.parametrize(
    ("scale", "ratio"), [(1000, 1000), (3.28, 3.28), (0.001, 0.001), (1.1, None)]
)
def test_a_reference_in_another_unit_shows_by_its_size(scale, ratio):
    poses = winding_poses(20)
    scaled = poses[7] @ poses
    scaled[:, :3, 3] *= scale
    assert Pairs(np.arange(20), poses, scaled).unit_ratio() == pytest.approx(ratio)
