"""The figures of a run, the references that they rest on, and the variations of a recording."""

import math

import numpy as np
import pytest

from adaptive_odom.geometry import se3_exp
from adaptive_odom.scan import Scan
from benchmarks.recordings import Facts
from benchmarks.scores import score, wrong_steps
from benchmarks.sequences import Interpolation, Sequence, deskewed
from benchmarks.variations import VARIATIONS, kitti_lasers

TWIST = np.array([10.0, 0, 0, 0, 0, 0.5])  # a circle


def circle(times):
    return np.array([se3_exp(TWIST * time) for time in times])


def with_step_error(reference, step, error):
    jolt = reference[step + 1] @ se3_exp(np.array(error)) @ np.linalg.inv(reference[step + 1])
    return np.concatenate([reference[: step + 1], jolt @ reference[step + 1 :]])


@pytest.mark.parametrize(
    ("error", "facts", "wrong"),
    [
        ([0.22, 0, 0, 0, 0, 0], Facts(), False),  # steps are 1 m long
        ([0.24, 0, 0, 0, 0, 0], Facts(), True),
        ([0.24, 0, 0, 0, 0, 0], Facts(step_error=(0.02, 0)), False),
        ([0, 0, 0.5, 0, 0, 0], Facts(level=True), False),
        ([0, 0, 0, math.radians(2.9), 0, 0], Facts(), False),
        ([0, 0, 0, math.radians(3.1), 0, 0], Facts(), True),
        ([0, 0, 0, math.radians(3.1), 0, 0], Facts(step_error=(0, 0.2)), False),
    ],
)
def test_a_step_is_wrong_past_3_cm_and_a_fifth_or_3_degrees(error, facts, wrong):
    reference = circle(np.arange(21) / 10)
    found = wrong_steps(with_step_error(reference, 7, error), reference, facts)
    assert np.flatnonzero(found).tolist() == [7] * wrong


def test_a_wrong_step_is_silent_only_if_it_is_ok_and_can_be_judged():
    reference = circle(np.arange(21) / 10)
    poses, ok = with_step_error(reference, 7, [1.0, 0, 0, 0, 0, 0]), np.ones(21, bool)
    result = score(poses, reference, Facts(), ok)
    assert (result.silent, result.farthest, result.strayed) == pytest.approx((5, 1, 1.25), 1e-3)
    assert score(poses, reference, Facts(), np.arange(21) != 8).silent == 0
    reference[8] = np.nan
    assert score(poses, reference, Facts(), ok).silent == 0


def test_what_happens_in_an_outage_of_the_reference_is_no_drift():
    reference = circle(np.arange(60) / 10)
    poses = with_step_error(reference, 30, [5.0, 0, 0, 0, 0, 0])
    assert score(poses, reference, Facts()).drift > 5
    reference[28:33] = np.nan
    assert score(poses, reference, Facts()).drift == pytest.approx(0, abs=1e-9)


def test_a_run_that_diverged_has_strayed():
    reference = circle(np.arange(21) / 10)
    assert score(reference * np.nan, reference, Facts()).strayed == math.inf


def test_a_reference_is_unknown_in_its_outages_and_beyond_its_ends():
    stamps = np.r_[0:10, 11:20, 30:40] / 10
    wanted = np.array([-0.05, 0.0, 0.25, 1.0, 1.90005, 2.5, 3.90005, 3.95])
    poses = Interpolation(stamps, circle(stamps))(wanted)
    known = np.isfinite(poses).all(axis=(1, 2))
    assert known.tolist() == [False, True, True, True, True, False, True, False]
    np.testing.assert_allclose(poses[known], circle(wanted[known]), atol=0.03)


def test_deskewing_for_the_peers_puts_points_where_they_were_at_the_stamp():
    rng, stamps = np.random.default_rng(0), np.arange(200) / 100
    world, times = rng.uniform(-30, 30, (200, 3)), rng.uniform(-0.05, 0.05, 200)

    def seen_from(poses):
        return np.einsum("nji,nj->ni", poses[:, :3, :3], world - poses[:, :3, 3])

    scan = Scan(seen_from(circle(1 + times)), 10**9, times)
    (straight,) = deskewed(Sequence("", [scan], Interpolation(stamps, circle(stamps)))).scans
    assert straight.point_times is None
    np.testing.assert_allclose(straight.points, seen_from(circle(np.ones(200))), atol=0.01)


def test_lasers_are_told_apart_despite_gaps_and_slips_over_the_seam():
    turn = np.linspace(0.01, math.tau - 0.01, 100)
    turns = [turn, np.r_[turn[:10], turn[80:]], np.r_[0.005, -0.005, turn]]
    azimuths = np.concatenate(turns)
    lasers = kitti_lasers(np.column_stack([np.cos(azimuths), np.sin(azimuths)]))
    assert lasers.tolist() == [0] * 100 + [1] * 30 + [2, 1] + [2] * 100


@pytest.mark.parametrize(
    "name", [name for name in VARIATIONS if not name.startswith(("as rec", "stamps"))]
)
def test_a_variation_takes_something_away_and_keeps_points_with_their_times(name):
    azimuths = np.tile(np.linspace(0.01, math.tau - 0.01, 50), 16)
    points = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.linspace(1, -2, 800)])
    varied = VARIATIONS[name]([Scan(points, number, points[:, 2]) for number in range(6)])
    timed = [scan for scan in varied if scan.point_times is not None]
    assert all(len(scan.points) for scan in varied)
    assert sum(len(scan.points) for scan in timed) < 6 * 800
    assert all((scan.point_times == scan.points[:, 2]).all() for scan in timed)
