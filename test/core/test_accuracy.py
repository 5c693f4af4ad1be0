"""Short versions of the benchmark, with the default settings."""

from dataclasses import replace

import numpy as np
import pytest
from drives import (
    CONFIG,
    drive,
    drive_through,
    end_error,
    feed,
    poses_of,
    scan_and_pose,
    scene_named,
)

from adaptive_odom import Odometry, Status
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.estimator.devices.self_check import results_on
from adaptive_odom.evaluation.metrics import jitter, segment_error
from adaptive_odom.geometry import invert, se3_exp, se3_log, transform_points
from adaptive_odom.io.recording import open_recording
from adaptive_odom.simulation.shapes import Cylinder, Foliage, Ground
from adaptive_odom.simulation.world import World


@pytest.mark.parametrize(
    ("scene", "scans", "percent"),
    [
        ("street", 50, 0.1),
        ("snow", 50, 0.2),
        ("fast_start", 40, 0.15),
        ("motorway", 30, 0.6),
        ("corridor", 80, 0.4),
        ("livox", 50, 0.15),
    ],
)
def test_drift(scene, scans, percent):
    estimates, truth = drive(scene, range(scans))
    assert segment_error(poses_of(estimates), truth, 10.0) < percent
    assert {estimate.status for estimate in estimates[1:]} == {Status.OK}


def test_weaving_lorries_do_not_turn_the_heading():
    assert end_error(*drive("motorway", range(50))) < 0.3


def test_a_few_trees_on_a_plain_are_enough():
    def layout(start, random):
        for side in (-1, 1):
            yield Foliage((start + random.uniform(0, 40), side * random.uniform(8, 60), 2), 2.0)
        yield Cylinder((start + random.uniform(0, 40), random.uniform(10, 30), 3), 0.15, 6)

    plain = World(layout, 1, Ground(0.04))
    estimates, truth = drive_through(replace(scene_named("street"), world=plain), range(35))
    assert end_error(estimates, truth) < 0.02 * np.linalg.norm(truth[-1, :3, 3])


def test_a_swung_sensor_needs_the_motion_within_the_sweep():
    estimates, truth = drive("swung_hall", range(40))
    rigid = Odometry(CONFIG)
    for index in range(40):
        scan, _ = scan_and_pose("swung_hall", index)
        skewed = rigid.register(scan.points, scan.stamp)
    assert end_error(estimates, truth) < min(0.03, end_error([skewed], truth) / 2)


def test_the_twist_and_the_covariance_describe_the_step():
    estimates, truth = drive("street", range(50))
    normalised, twist_errors = [], []
    for index in range(10, 49):
        before, now = estimates[index - 1 : index + 1]
        twist = se3_log(invert(truth[index - 1]) @ truth[index + 1]) / 0.2
        twist_errors.append(np.linalg.norm(now.twist - twist))
        error = se3_log(invert(truth[index]) @ truth[index - 1] @ invert(before.pose) @ now.pose)
        error = (error.reshape(2, 3) @ now.pose[:3, :3].T).ravel()
        normalised.append(error @ np.linalg.solve(now.covariance, error) / 6)
    assert np.mean(twist_errors) < 0.08 and max(twist_errors) < 0.2
    assert 0.3 < np.mean(normalised) < 3


def test_a_blind_axis_is_reported_and_coasted_along():
    estimates, truth = drive("tunnel", range(35, 92))
    sighted, blind = estimates[5], estimates[-1]
    assert (sighted.status, blind.status) == (Status.OK, Status.DEGENERATE)
    heading = blind.twist[:3] / np.linalg.norm(blind.twist[:3])
    assert blind.blind_axes.shape == (1, 6) and abs(blind.blind_axes[0, :3] @ heading) > 0.99
    assert "motion in x" in blind.message
    variances = np.linalg.eigvalsh(blind.covariance[:3, :3])
    assert variances[2] > 1000 * max(variances[1], sighted.covariance[:3, :3].trace())
    assert end_error(estimates, truth) < 0.05 * np.linalg.norm(truth[-1, :3, 3])


@pytest.mark.parametrize(("noise", "seed"), [(0.0, 0), (0.02, 0), (0.02, 2), (0.02, 7)])
def test_an_endless_plain_leaves_three_axes_blind_and_the_numbers_sound(noise, seed):
    odometry, random = Odometry(CONFIG), np.random.default_rng(seed)
    tilt, times = se3_exp(np.array([0, 0, 0, 0.2, -0.1, 0])), np.linspace(-0.1, 0, 8000)
    for index in range(300):
        ground = random.normal((0, 0, -1.7), (8, 8, noise), (8000, 3))
        estimate = odometry.register(transform_points(tilt, ground), index / 10, times)
        assert np.linalg.eigvalsh(estimate.covariance)[0] > 0
        assert np.linalg.norm(estimate.twist[:3]) < 0.3
    assert (estimate.status, len(estimate.blind_axes)) == (Status.DEGENERATE, 3)
    assert np.linalg.norm(estimate.pose[:3, 3]) < 0.1


def test_standing_still():
    assert end_error(*drive("standstill", range(40))) < 0.005


@pytest.mark.parametrize("kernel", ["l2", "huber", "cauchy", "rko", "srko", "gnc"])
def test_a_wide_kernel_is_not_taken_for_blindness(kernel):
    odometry = Odometry(replace(CONFIG, kernel=kernel, kernel_scale=1.0))
    estimates, truth = drive("street", range(30), odometry)
    assert {estimate.status for estimate in estimates[1:]} == {Status.OK}
    assert end_error(estimates, truth) < 0.05


def test_c_follows_the_noise():
    learned = []
    for noise in (0.0, 0.05):
        odometry, random = Odometry(CONFIG), np.random.default_rng(0)
        for index in range(8):
            scan, _ = scan_and_pose("standstill", index)
            points = scan.points + random.normal(0, noise, scan.points.shape)
            estimate = odometry.register(points, scan.stamp, scan.point_times)
        learned.append(estimate.c)
    assert 0.001 < 2 * learned[0] < learned[1] < 0.1


def test_100_km_from_the_origin_the_pose_is_the_same():
    here, there = (results_on(CpuBackend(), np.array([x, -x, 0])) for x in (0.0, 100_000.0))
    np.testing.assert_allclose(there["pose"], here["pose"], atol=1e-4)


def test_a_first_pose_moves_poses_and_points_and_nothing_else():
    start, plain, moved = se3_exp(np.arange(6.0)), Odometry(CONFIG), Odometry(CONFIG)
    moved.reset(start)
    here, there = (poses_of(drive("fast_start", range(4), o)[0]) for o in (plain, moved))
    np.testing.assert_allclose(there, start @ here, atol=1e-6)
    for points in (Odometry.local_map, Odometry.aligned_points):
        expected = transform_points(start, points(plain)[:, :3].mean(axis=0))
        np.testing.assert_allclose(points(moved)[:, :3].mean(axis=0), expected, atol=1e-4)


def test_viewers_get_points_where_the_scan_is_also_while_the_origin_moves():
    odometry = Odometry(CONFIG)
    for index in range(40):
        pose = feed(odometry, "fast_start", index).pose
        aligned = odometry.aligned_points()
        ranges = np.linalg.norm(transform_points(invert(pose), aligned[:, :3]), axis=1)
        assert len(aligned) > 1000 and np.median(ranges) < 40
        assert 0 <= aligned[:, 3].min() < 0.1 and 0.9 < aligned[:, 3].max() <= 1
    assert np.abs(pose[:3, 3]).max() > 64
    assert np.linalg.norm(odometry.local_map() - pose[:3, 3], axis=1).min() < 3


def real_poses(folder):
    recording, odometry = open_recording(folder), Odometry(CONFIG)
    estimates = [odometry.register(scan.points, scan.stamp) for scan in recording]
    assert {estimate.status for estimate in estimates[1:]} == {Status.OK}
    return poses_of(estimates), recording.reference


@pytest.mark.parametrize(("name", "percent"), [("kitti-01", 0.85), ("roundabout", 6), ("hall", 1)])
def test_real_recordings(sequence, name, percent):
    poses, reference = real_poses(sequence(name))
    assert segment_error(poses, reference.poses, 10.0) < percent


def test_a_real_queue_is_smooth(sequence):
    assert jitter(real_poses(sequence("queue"))[0]) < 0.015
