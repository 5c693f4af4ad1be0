"""Which scans of several LiDARs make one pose."""

import numpy as np
import pytest
from lidar_rigs import Faults

from adaptive_odom.config import Config
from adaptive_odom.scan import Scan
from adaptive_odom.tracking.rounds import Rounds

POINTS = np.full((40, 3), 3.0, np.float32)


def stream(*lidars, seconds=6.0, seed=0):
    """Each LiDAR is a period and a phase. In the order of arrival, which is up to 20 ms late."""
    rng = np.random.default_rng(seed)
    ends = [(end, i) for i, (step, at) in enumerate(lidars) for end in np.arange(at, seconds, step)]
    ends.sort(key=lambda one: one[0] + rng.uniform(0, 0.02))
    return [scan_at(end + rng.normal(0, 0.001), lidar) for end, lidar in ends]


def scan_at(seconds, lidar, points=POINTS):
    return Scan(points, round(1e9 * (100 + seconds)), lidar=lidar)


def rounds_of(scans, count=2):
    rounds = Rounds("abcd"[:count], Config(), (faults := Faults()).warn)
    closed = [members for scan in scans for members in rounds.add(scan)] + rounds.flush()
    return [[member.scan for member in members] for members in closed], faults


def stamps_of(rounds):
    return np.array([max(scan.stamp for scan in scans) for scans in rounds]) - 100


@pytest.mark.parametrize("seed", range(30))
def test_at_any_rates_and_phases_each_scan_is_used_once_and_time_goes_forwards(seed):
    rng = np.random.default_rng(seed)
    periods = rng.choice([0.025, 0.05, 1 / 15, 0.1, 0.1, 0.1003, 0.2], rng.integers(2, 5))
    scans = stream(*((period, rng.uniform(0, period)) for period in periods), seed=seed)
    rounds, faults = rounds_of(scans, len(periods))
    used = [id(scan) for members in rounds for scan in members]
    assert len(set(used)) == len(used) and not faults
    assert {id(scan) for scan in scans if scan.stamp < 105.7} <= set(used)
    steps = np.diff(stamps_of(rounds))
    assert steps.min() > 0 and steps.max() < 0.12 + periods.max()


@pytest.mark.parametrize("phase", [0.0, 0.002, 0.03, 0.05, 0.07, 0.098])
def test_two_alike_give_one_pose_for_each_pair(phase):
    rounds, _ = rounds_of(stream((0.1, 0.0), (0.1, phase)))
    assert all(sorted(scan.lidar for scan in scans) == [0, 1] for scans in rounds[3:-1])


@pytest.mark.parametrize(
    ("fault", "lidar"),
    [("silent", 0), ("silent", 1), ("blind", 0), ("blind", 1), ("on another clock", 1)],
)
def test_one_that_fails_is_named_holds_nothing_up_and_comes_back(fault, lidar):
    def failing(scan):
        if scan.lidar != lidar or not 102 < scan.stamp < 103.5:
            return [scan]
        spoiled = {
            "blind": scan_at(scan.stamp - 100, lidar, POINTS * np.nan),
            "on another clock": scan_at(scan.stamp - 63, lidar),
        }
        return [spoiled[fault]] if fault in spoiled else []

    rounds, faults = rounds_of([s for scan in stream((0.1, 0), (0.1, 0.03)) for s in failing(scan)])
    assert f"without the LiDAR on {'ab'[lidar]}" in faults.text and f"It is {fault}" in faults.text
    assert np.diff(stamps_of(rounds)).max() < 0.15 and len(rounds[-2]) == 2


def test_one_that_never_starts_is_named():
    rounds, faults = rounds_of([scan_at(step / 10, 1) for step in range(20)])
    assert len(rounds) == 20 and "LiDAR on a" in faults.text and "silent" in faults.text


def test_both_follow_a_bag_that_loops():
    once = stream((0.1, 0.0), (0.1, 0.03), seconds=3.0)
    rounds, _ = rounds_of(once + once)
    assert (np.diff(stamps_of(rounds)) < 0).sum() == 1
    assert len(rounds) >= 59 and sum(len(scans) == 2 for scans in rounds) >= 58
