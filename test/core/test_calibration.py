"""What the odometry learns of the sensor: its beams' elevation, and whether it deskews."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from drives import CONFIG, poses_of

from adaptive_odom import Odometry
from adaptive_odom.geometry import invert, se3_exp, transform_points
from adaptive_odom.io.recording import open_recording
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import SWEEP, BeamErrors, Spinning

SENSOR = Spinning(32, 400)


@functools.cache
def recorded(name, count, offset=0.0):
    """The scene, its scans, and the true poses in the frame of the first."""
    scene = replace(build_scene(name, seed=7), sensor=SENSOR, beam_errors=BeamErrors(offset))
    scans, truth = zip(*map(scene.scan, range(count)), strict=True)
    return scene, scans, invert(truth[0]) @ np.array(truth)


def estimates_of(scans, **settings):
    odometry = Odometry(replace(CONFIG, threads=1, **settings))
    return [odometry.register(scan.points, scan.stamp, scan.point_times) for scan in scans]


def last_step_error(estimates, truth, scans):
    """Of the position, over the last so many scans."""
    found, true = (invert(poses[-scans]) @ poses[-1] for poses in (poses_of(estimates), truth))
    return np.linalg.norm((found - true)[:3, 3])


@pytest.mark.parametrize("offset", [0.3, -0.2])
def test_the_elevation_offset_is_learned_while_driving(offset):
    _, scans, truth = recorded("fast_start", 50, offset)
    learned, unaware = estimates_of(scans), estimates_of(scans, elevation_offset=0)
    assert learned[0].elevation_offset == 0
    assert learned[-1].elevation_offset == pytest.approx(offset, abs=0.03)
    assert {estimate.elevation_offset for estimate in unaware} == {0.0}
    assert last_step_error(learned, truth, 20) < last_step_error(unaware, truth, 20) / 2


def test_an_offset_that_is_set_holds_from_the_first_scan():
    _, scans, truth = recorded("fast_start", 50, 0.3)
    right, wrong = (estimates_of(scans[:25], elevation_offset=by) for by in (0.3, -0.3))
    assert {estimate.elevation_offset for estimate in right} == {0.3}
    assert last_step_error(right, truth[:25], 25) < last_step_error(wrong, truth[:25], 25) / 4


@pytest.mark.parametrize(
    "mount",
    [[0, 0, 0, 0, 0, 0], [1.2, 0.3, 1.8, 0, 0, 0], [0.5, 0, 1.0, 1.5, 0.3, 0.2]],
    ids=["own frame", "above the base", "on its side"],
)
def test_a_true_sensor_gets_no_offset_and_no_warning_in_any_frame(mount):
    T_base_sensor = se3_exp(np.array(mount, float))
    scans = recorded("fast_start", 50)[1]
    moved = [replace(s, points=transform_points(T_base_sensor, s.points)) for s in scans]
    for estimate in estimates_of(moved):
        assert abs(estimate.elevation_offset) < 0.02 and not estimate.warnings


def test_a_narrow_cone_gets_no_offset(sequence):
    scans = list(open_recording(sequence("avia")))[:200]
    assert {estimate.elevation_offset for estimate in estimates_of(scans)} == {0.0}


def test_nothing_is_concluded_at_rest():
    for estimate in estimates_of(recorded("standstill", 25, 0.3)[1]):
        assert estimate.elevation_offset == 0 and not estimate.warnings


def deskewed_by_the_driver(scene, scans):
    for number, scan in enumerate(scans):
        times, firings = np.unique(scan.point_times, return_inverse=True)
        poses = scene.motion(number * SWEEP + times.astype(float))
        to_end = (invert(poses[-1]) @ poses)[firings]
        points = np.einsum("nij,nj->ni", to_end[:, :3, :3], scan.points) + to_end[:, :3, 3]
        yield replace(scan, points=points)


@pytest.mark.parametrize(("name", "count"), [("fast_start", 50), ("swung_hall", 30)])
def test_clouds_that_are_deskewed_already_are_not_deskewed_again(name, count):
    scene, scans, truth = recorded(name, count)
    estimates = estimates_of(deskewed_by_the_driver(scene, scans))
    assert all("deskewed already" in " ".join(e.warnings) for e in estimates[18:])
    assert {str(estimate.status) for estimate in estimates[18:]} == {"ok"}
    assert "lost" not in {str(estimate.status) for estimate in estimates}
    assert last_step_error(estimates, truth, count - 18) < 0.05


@pytest.mark.parametrize("every", [1, 3])
def test_a_swung_sensors_raw_clouds_stay_deskewed(every):
    estimates = estimates_of(recorded("swung_hall", 30 if every == 1 else 60)[1][::every])
    assert not any(estimate.warnings for estimate in estimates)


def test_a_reset_forgets_what_was_learned():
    scene, scans, _ = recorded("swung_hall", 30)
    odometry = Odometry(CONFIG)
    for scan in deskewed_by_the_driver(scene, scans[:20]):
        before = odometry.register(scan.points, scan.stamp, scan.point_times)
    odometry.reset()
    assert before.warnings and not odometry.register(scan.points, 0.0, scan.point_times).warnings
