"""The IMU and the wheels through the odometry's interface, on ray-cast and on real scans."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from aided_drives import START, imu_rows, wheel_rows

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import invert, se3_exp, se3_log
from adaptive_odom.io.recording import open_recording
from adaptive_odom.scan import ImuSample
from adaptive_odom.simulation.inertial import Imu, Wheels, vibrating
from adaptive_odom.simulation.scenes import build_scene

SCANS, IMU = 20, Imu()
SPARSE = "beams_16_sparse"


def cast(scene, scans=SCANS):
    return [scene.scan(number) for number in range(scans)]


def run(scans, rows=(), wheels=(), **settings):
    odometry, estimates = Odometry(Config(device="cpu", threads=1, **settings)), []
    odometry.set_imu_mount(IMU.T_lidar_imu)
    for row in rows:
        odometry.add_imu(row[0], row[1:4], row[4:])
    for row in wheels:
        odometry.add_wheel_twist(row[0], row[1:])
    for scan, _ in scans:
        estimates.append(odometry.register(scan.points, scan.stamp, scan.point_times))
    return odometry, estimates


def errors(scans, estimates):
    """The RMS of the position in metres and of the attitude in degrees, from the first pose."""
    T_odom_world = estimates[0].pose @ invert(scans[0][1])
    twists = [
        se3_log(invert(estimate.pose) @ T_odom_world @ truth)
        for (_, truth), estimate in zip(scans, estimates, strict=True)
    ]
    return np.sqrt(np.square(twists).reshape(-1, 2, 3).sum(axis=2).mean(axis=0)) * (
        1,
        180 / math.pi,
    )


@pytest.fixture(scope="module")
def scene():
    hall = build_scene("swung_hall", sensor=SPARSE)
    return replace(hall, motion=lambda times: hall.motion(times + 2.0))


@pytest.fixture(scope="module")
def scans(scene):
    return cast(scene)


@pytest.fixture(scope="module")
def rows(scene):
    return imu_rows(scene, IMU, SCANS)


@pytest.fixture(scope="module")
def unaided(scans):
    return run(scans)[1]


@pytest.fixture(scope="module")
def aided(scans, rows):
    return run(scans, rows)


def test_without_samples_nothing_is_reported_or_predicted(scans, unaided):
    assert unaided[-1].imu is unaided[-1].wheels is None
    assert run(scans[:3])[0].predict(START + 0.35) is None


def test_an_imu_helps_a_swung_sensor(scans, aided, unaided):
    assert aided[1][-1].imu.used
    assert (errors(scans, aided[1]) < errors(scans, unaided)).all()


def test_an_imu_on_another_clock_changes_nothing(scans, rows, unaided):
    estimates = run(scans, rows + np.eye(7)[0] * 1000)[1]
    assert estimates[-1].imu.faulty
    assert np.array_equal(estimates[-1].pose, unaided[-1].pose)


def test_an_imu_that_sends_degrees_does_no_harm_until_that_is_found(scans, rows, unaided):
    estimates = run(scans, rows * np.repeat([1, 180 / math.pi, 1], [1, 3, 3]))[1]
    assert "degrees" in estimates[-1].imu.message
    assert (errors(scans, estimates) < 1.1 * errors(scans, unaided)).all()


def test_vibration_is_taken_out(scene):
    shaken = vibrating(scene, math.radians(0.7), 23.0)
    scans = cast(shaken)
    odometry, estimates = run(scans, imu_rows(shaken, IMU, SCANS))
    assert errors(scans, estimates)[1] < 0.35 < 0.6 < errors(scans, run(scans)[1])[1]
    in_world = odometry.deskewed_points() @ scans[0][1][:3, :3].T + scans[0][1][:3, 3]
    times = (SCANS - 1) / 10 + scans[-1][0].point_times.astype(float)
    poses = shaken.motion(times)
    truth = np.einsum("nij,nj->ni", poses[:, :3, :3], scans[-1][0].points) + poses[:, :3, 3]
    assert np.nanmedian(np.linalg.norm(in_world - truth, axis=1)) < 0.04


def test_the_prediction_follows_the_samples_past_the_last_scan(scene, scans, aided):
    odometry, estimates = aided
    pose, twist = odometry.predict(estimates[-1].stamp + 0.15)
    now, soon = scene.motion(estimates[-1].stamp - START + np.array([0.15, 0.151]))
    step = invert(scans[-1][1]) @ now
    assert np.abs(se3_log(invert(step) @ invert(estimates[-1].pose) @ pose)).max() < 0.01
    assert twist == pytest.approx(se3_log(invert(now) @ soon) / 0.001, abs=0.05)
    assert odometry.predict(estimates[-1].stamp - 0.01) is None
    assert odometry.predict(estimates[-1].stamp + 5.0) is None


def test_a_propagator_goes_on_by_itself(scans, rows, aided):
    given = rows[:, 0] <= START + SCANS / 10 + 0.01
    ahead = run(scans, rows[given])[0].propagator()
    assert not ahead.advance(rows[0, 0], rows[0, 1:4], rows[0, 4:])
    assert not ahead.advance(rows[-1, 0], np.full(3, np.nan), rows[-1, 4:])
    assert all(ahead.advance(row[0], row[1:4], row[4:]) for row in rows[~given])
    assert ahead.pose == pytest.approx(aided[0].propagator().pose, abs=5e-3)


def test_the_level_frame_has_z_up_from_the_first_scan():
    street = build_scene("street", sensor=SPARSE)
    askew = se3_exp(np.array([0.0, 0.0, 0.0, 0.3, -0.4, 0.0]))
    tilted = replace(street, motion=lambda times: street.motion(times) @ askew)
    scans = cast(tilted, 12)
    estimates = run(scans, imu_rows(tilted, IMU, 12), level_frame=True)[1]
    for (_, truth), estimate in zip(scans, estimates, strict=True):
        assert estimate.pose[2, :3] @ truth[2, :3] > math.cos(math.radians(2))
    assert estimates[0].pose[:3, 3] == pytest.approx(np.zeros(3))


def test_wheels_give_their_scale():
    street = build_scene("fast_start", sensor=SPARSE)
    estimates = run(cast(street, 12), wheels=wheel_rows(street, Wheels(scale=1.05), 12))[1]
    assert estimates[-1].wheels.used
    assert estimates[-1].wheels.scale == pytest.approx(1.05, abs=0.01)


def test_reset_forgets_the_samples(scans, rows):
    odometry = run(scans[:2], rows)[0]
    odometry.reset()
    assert odometry.register(scans[0][0].points, scans[0][0].stamp).imu is None


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda o: o.set_imu_mount(np.eye(3)), "shape"),
        (lambda o: o.set_imu_mount(np.full((4, 4), np.nan)), "finite"),
        (lambda o: o.set_wheel_mount(np.diag([1.0, 1.0, -1.0, 1.0])), "no rotation"),
        (lambda o: o.add_imu(0.0, [0, 0], [0, 0, 9.8]), "angular_velocity"),
        (lambda o: o.add_wheel_twist(0.0, [1.0, 0.0, 0.0]), "twist"),
    ],
)
def test_a_malformed_argument_is_refused(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(Odometry(Config(threads=1)))


def test_kittis_late_stamps_are_found(sequence):
    recording, odometry = open_recording(sequence("kitti-00")), Odometry(Config(threads=1))
    odometry.set_imu_mount(recording.T_lidar_imu)
    for message in islice(recording.messages(), 1600):
        if isinstance(message, ImuSample):
            odometry.add_imu(message.stamp_ns / 1e9, message.angular_velocity, message.acceleration)
        else:
            estimate = odometry.register(message.points, message.stamp, message.point_times)
    assert estimate.imu.used
    assert estimate.imu.clock_offset == pytest.approx(0.065, abs=0.01)
