"""Starts, gaps and jolts: where the prediction is of little use."""

from dataclasses import replace

import numpy as np
import pytest
from drives import CONFIG, drive, drive_through, end_error, poses_of, scene_named

from adaptive_odom import Odometry, Status
from adaptive_odom.geometry import invert
from adaptive_odom.io.recording import open_recording
from adaptive_odom.simulation.motion import poses_from
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import Spinning
from adaptive_odom.simulation.shapes import Box, Ground
from adaptive_odom.simulation.world import World


def with_gap(first, last_before):
    return [*range(first, last_before + 1), *range(last_before + 21, last_before + 27)]


def test_30_percent_of_the_scans_may_be_dropped():
    kept = np.flatnonzero(np.random.default_rng(0).random(50) > 0.3)
    assert end_error(*drive("street", kept.tolist())) < 0.05


@pytest.mark.parametrize(
    ("scene", "indices", "metres"),
    [
        ("street", with_gap(0, 19), 0.05),
        ("hard_braking", with_gap(40, 54), 0.1),
        ("swung_hall", with_gap(37, 49), 0.1),
        ("swung_hall", with_gap(52, 64), 0.1),
        ("motorway", with_gap(0, 24), 0.6),
        ("motorway_merge", with_gap(0, 44), 0.6),
    ],
)
def test_a_gap_of_2_s_is_bridged(scene, indices, metres):
    assert end_error(*drive(scene, indices)) < metres


@pytest.mark.parametrize("last_before", [68, 69])
def test_a_gap_in_a_bare_tunnel_is_coasted_across(last_before):
    estimates, truth = drive("tunnel", with_gap(35, last_before))
    assert estimates[-6].status == Status.DEGENERATE
    assert end_error(estimates, truth) < 0.05 * np.linalg.norm(truth[-1, :3, 3])


def test_a_real_gap_of_2_s_at_the_end_of_a_turn(sequence):
    recording, odometry = open_recording(sequence("kitti-01")), Odometry(CONFIG)
    scans, kept, poses = list(recording), [*range(30, 45), 65], recording.reference.poses
    estimates = [odometry.register(scans[index].points, scans[index].stamp) for index in kept]
    assert end_error(estimates, invert(poses[30]) @ poses[kept]) < 0.5


def test_a_start_at_walking_pace_in_a_corridor_is_not_taken_for_a_standstill():
    assert end_error(*drive("corridor", range(45, 80))) < 0.05


@pytest.mark.parametrize("first", [20, 40])
def test_a_start_among_overtaking_lorries_follows_the_road(first):
    assert end_error(*drive("motorway_merge", range(first, first + 8))) < 0.2


@pytest.mark.parametrize("first", [0, 20, 50])
def test_a_start_between_identical_racks_does_not_jump_to_the_next(first):
    def layout(start, _):
        for side in (-4, 4):
            yield Box((start + 20, side, 2), (40.1, 0.2, 4))
            for along in start + np.arange(0, 40, 2):
                yield Box((along, side, 2), (0.12, 0.6, 4))

    aisle = replace(scene_named("corridor"), world=World(layout, 0, Ground()))
    assert end_error(*drive_through(aisle, range(first, first + 6))) < 0.05


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("firings", [360, 600])
def test_a_slow_start_under_a_low_roof_is_not_held_back_by_false_floors(firings, seed):
    def layout(start, _):
        yield Box((start + 20, 8, 2.8), (40.1, 34, 0.3))
        for side in (-8.5, 24.5):
            yield Box((start + 20, side, 1.4), (40.1, 0.2, 2.8))
        if start == 0:
            yield Box((-12, 8, 1.4), (0.2, 34, 2.8))
        for along in start + np.arange(0.5, 40, 7.5):
            yield from (Box((along, side, 1.4), (0.5, 0.5, 2.8)) for side in (-4, 4, 12, 20))

    def motion(times):
        still = np.zeros_like(times)
        return poses_from((0.5 * times**3, still, 1.9), still, still, still)

    world, sensor = World(layout, 0, Ground()), Spinning(16, firings, (-15.0, 15.0))
    deck = replace(scene_named("corridor"), world=world, motion=motion, sensor=sensor, seed=seed)
    estimates, truth = drive_through(deck, range(0, 18, 2))
    assert np.linalg.norm((poses_of(estimates) - truth)[:, :3, 3], axis=1).max() < 0.035


@pytest.mark.parametrize("rate", [0.5, 1.5, 3.0])
def test_a_turn_may_begin_and_end_at_once(rate):
    street = scene_named("street")

    def motion(times):
        still = np.zeros_like(times)
        yaw = rate * np.clip(times - 1.53, 0.0, 0.61)
        return street.motion(times) @ poses_from((still, still, still), still, still, yaw)

    estimates, truth = drive_through(replace(street, motion=motion), range(28))
    assert end_error(estimates, truth) < 0.03
    np.testing.assert_allclose(estimates[-1].pose[:3, :3], truth[-1, :3, :3], atol=2e-3)


def test_a_dead_stop_from_10_m_per_s():
    street = scene_named("street")
    crash = replace(street, motion=lambda times: street.motion(np.minimum(times, 3.56)))
    estimates, truth = drive_through(crash, range(25, 42))
    assert end_error(estimates, truth) < 0.03
    assert np.linalg.norm(estimates[-1].twist) < 0.2


@pytest.mark.parametrize(
    "twist", [(0, 40, 0, 0, 0, 2), (90, 0, 0, 0, 0, 9), (500, 2000, 9000, 40, 0, 0)]
)
def test_a_wild_velocity_does_not_outlast_the_lost_track(twist):
    odometry = Odometry(CONFIG)
    drive("street", range(20, 25), odometry)
    fusion = odometry._pipeline.filter
    fusion.begin(replace(fusion.state.motion, rates=np.r_[twist, np.zeros(6)]))
    estimates, truth = drive("street", range(25, 35), odometry)
    assert [estimate.status for estimate in estimates[5:]] == 5 * [Status.OK]
    step, true_step = invert(estimates[5].pose) @ estimates[9].pose, invert(truth[5]) @ truth[9]
    np.testing.assert_allclose(step, true_step, atol=0.02)


def test_stamps_may_be_20_ms_off():
    errors = np.random.default_rng(0).uniform(-0.02, 0.02, 60)
    estimates, truth = drive_through(scene_named("street"), range(60), errors)
    assert np.linalg.norm((poses_of(estimates) - truth)[:, :3, 3], axis=1).max() < 0.03


def test_a_gap_among_lorries_ends_in_no_false_fit_and_no_standstill():
    estimates, truth = drive_through(build_scene("motorway", 1), [*range(24), *range(44, 56)])
    assert end_error(estimates, truth) < 0.03 * np.linalg.norm(truth[-1, :3, 3])
