"""Where evidence travels with the sensor, or a wrong first step would confirm itself."""

import numpy as np
import pytest
from drives import CONFIG, drive, drive_through, end_error, poses_of, scan_and_pose

from adaptive_odom import Odometry, Status
from adaptive_odom.estimator.fusion.promise import uncertain_axes
from adaptive_odom.evaluation.metrics import distances_along
from adaptive_odom.geometry import invert
from adaptive_odom.io.recording import open_recording
from adaptive_odom.simulation.inertial import vibrating
from adaptive_odom.simulation.scenes import build_scene


def silent_steps(estimates, truth):
    """How many scans say `ok`, and are off by more than 3 cm and a fifth of their step."""
    ours, true = (
        (np.linalg.inv(path[:-1]) @ path[1:])[:, :3, 3] for path in (poses_of(estimates), truth)
    )
    wrong = np.linalg.norm(ours - true, axis=1) > 0.03 + 0.2 * np.linalg.norm(true, axis=1)
    return int((wrong & [estimate.status == Status.OK for estimate in estimates[1:]]).sum())


def assert_on_track(estimates, truth):
    farthest = np.linalg.norm((poses_of(estimates) - truth)[:, :3, 3], axis=1).max()
    assert farthest < max(0.3, 0.04 * distances_along(truth)[-1])
    assert silent_steps(estimates, truth) <= 1


def replayed(folder, choose=lambda points: points):
    recording, odometry = open_recording(folder), Odometry(CONFIG)
    estimates = [odometry.register(choose(s.points), s.stamp, s.point_times) for s in recording]
    truth = recording.reference.poses
    assert len(truth) == len(estimates)
    return estimates, invert(truth[0]) @ truth


@pytest.mark.parametrize(
    "name",
    [
        "short-grass",
        "tall-grass",
        "operator",
        "robot-body",
        "follower",
        "drone-80m",
        "on-a-motor",
        "planar",
    ],
)
def test_a_recorded_hard_place_is_tracked(sequence, name):
    assert_on_track(*replayed(sequence(name)))


def test_on_a_river_the_way_is_kept_and_the_status_shows_that_the_height_is_not(sequence):
    estimates, truth = replayed(sequence("river"))
    assert end_error(estimates, truth) < 1.5
    assert silent_steps(estimates, truth) <= 1


@pytest.mark.parametrize(
    ("deviation", "after_ok", "after_degenerate"), [(0.011, 0, 0), (0.014, 0, 1), (0.016, 1, 1)]
)
def test_a_covariance_near_the_bound_keeps_the_last_status(deviation, after_ok, after_degenerate):
    covariance = np.diag([1e-8, 1e-8, deviation**2, 1e-8, 1e-8, 1e-8])
    assert len(uncertain_axes(covariance, 0.0, was_degenerate=False)) == after_ok
    assert len(uncertain_axes(covariance, 0.0, was_degenerate=True)) == after_degenerate


@pytest.mark.parametrize(
    ("every", "above"), [(8, -np.inf), (4, -1.4)], ids=["8 lasers", "no ground"]
)
def test_a_few_of_a_real_sensors_lasers_are_enough(sequence, every, above):
    def thinned(points):
        """KITTI stores one laser's turn after another."""
        turns = np.diff(np.arctan2(points[:, 1], points[:, 0]) % (2 * np.pi), prepend=0) / np.pi
        lasers = np.cumsum(turns < -1.0) - np.cumsum(turns > 1.9)
        return points[(lasers % every == 0) & (points[:, 2] > above)]

    assert end_error(*replayed(sequence("kitti-01"), thinned)) < 1.5


@pytest.mark.parametrize("scene", ["robot_body", "operator", "walkers", "on_a_motor", "drone"])
def test_a_simulated_hard_place_is_tracked(scene):
    assert_on_track(*drive(scene, range(30)))


@pytest.mark.parametrize("first", [5, 25, 35])
def test_a_start_at_speed_in_a_tunnel_finds_the_few_features(first):
    assert_on_track(*drive("tunnel", range(first, first + 6)))


def test_a_start_where_a_tunnel_is_bare_claims_no_standstill():
    estimates, truth = drive("tunnel", range(72, 77))
    assert {estimate.status for estimate in estimates[1:]} == {Status.DEGENERATE}
    step = np.linalg.norm(truth[1, :3, 3])
    assert 3 * np.sqrt(estimates[1].covariance[:3, :3].trace()) > step


def test_after_scans_from_elsewhere_the_old_map_is_found_again():
    odometry = Odometry(CONFIG)
    before, _ = drive("street", range(20, 30), odometry)
    strangers = np.random.default_rng(0).uniform(-20, 20, (2, 20_000, 3))
    lost = [
        odometry.register(points, before[-1].stamp + k / 10)
        for k, points in enumerate(strangers, 1)
    ]
    after, _ = drive("street", range(32, 36), odometry)
    assert [estimate.status for estimate in lost] == 2 * [Status.LOST]
    assert after[-1].status == Status.OK
    assert end_error(after, drive("street", [20, 35])[1]) < 0.03


def test_a_slow_start_in_a_bare_corridor_does_not_cling_to_its_spot():
    assert_on_track(*drive_through(build_scene("walkers", 2), range(30)))


def test_an_axis_that_turns_weak_at_once_is_not_settled_by_noise():
    estimates, truth = drive_through(build_scene("on_a_motor", 3), range(10))
    assert end_error(estimates, truth) < 0.07


def test_a_cloud_of_dust_that_hides_everything_is_not_ok():
    odometry, random = Odometry(CONFIG), np.random.default_rng(0)
    drive("street", range(20), odometry)
    statuses = []
    for index in range(20, 42):
        scan = scan_and_pose("street", index)[0]
        ranges = np.linalg.norm(scan.points, axis=1)
        kept = np.minimum((0.8 + random.exponential(1.5, len(ranges))) / ranges, 1.0)
        kept[random.random(len(ranges)) > (index - 19) / 5] = 1.0  # it thickens
        dust = scan.points * kept[:, None]
        statuses.append(odometry.register(dust, scan.stamp, scan.point_times).status)
    assert Status.OK not in statuses[5:]


@pytest.mark.parametrize(("degrees", "hertz"), [(1.5, 5.0), (1.0, 8.0), (2.0, 7.0)])
def test_a_shake_that_the_motion_model_misses_is_seldom_ok(degrees, hertz):
    scene = build_scene("beams_16", sensor="beams_16_sparse")
    estimates, truth = drive_through(vibrating(scene, np.radians(degrees), hertz), range(60))
    assert silent_steps(estimates, truth) <= 0.07 * len(estimates)
