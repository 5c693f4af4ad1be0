"""Which scans go into the map."""

import numpy as np
import pytest

from adaptive_odom.estimator.registration.keyframes import SETTLING_SCANS, Keyframes
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.geometry import se3_exp

REACH = 20.0


def chances(step, patches=4500, hard=(), effort=1.0, chance=0.3):
    keyframes, scan = Keyframes(effort), ThinnedScan(None, patches, chance, 0, 0.4, REACH)
    motions = (Motion.anchored(0.1 * i, se3_exp(i * np.array(step, float))) for i in range(40))
    return [keyframes.chance_for(scan, motion, i not in hard) for i, motion in enumerate(motions)]


def test_a_settled_map_takes_every_third_scan_of_a_slow_drive():
    found = chances([0.2, 0, 0, 0, 0, 0])
    assert found == [1.0] * SETTLING_SCANS + [0.0, 0.0, 1.0] * 10


@pytest.mark.parametrize("step", [[5, 0, 0, 0, 0, 0], [0, 0, 0, 0.3, 0, 0]], ids=["shift", "turn"])
def test_it_takes_a_part_of_every_scan_whose_view_is_new(step):
    assert chances(step)[SETTLING_SCANS:] == pytest.approx([0.2] * 30)


def test_it_skips_no_scan_that_had_few_patches_to_spare():
    assert chances([0] * 6, chance=0.9)[SETTLING_SCANS:] == pytest.approx([0.6] * 30)


def test_it_takes_the_scans_after_a_hard_one_whole():
    found = chances([0] * 6, hard=[20])
    assert set(found[20 : 21 + SETTLING_SCANS]) == {1.0} and found[21 + SETTLING_SCANS] == 0.0


@pytest.mark.parametrize(("patches", "effort"), [(2000, 1.0), (4500, 2.0)])
def test_it_takes_all_of_a_sparse_scan(patches, effort):
    assert set(chances([0] * 6, patches, effort=effort)) == {1.0}
