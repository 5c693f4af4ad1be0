"""What a scan does not show must not spoil what it does."""

import numpy as np
import pytest
from aided_drives import follow, imu_rows, sparse

from adaptive_odom.estimator.fusion.imu.block import Calibration, first_block
from adaptive_odom.estimator.fusion.scan_factor import ScanFactor
from adaptive_odom.estimator.fusion.state import IMU, MOTION, State, among, resized
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import invert, se3_log
from adaptive_odom.simulation.inertial import Imu
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.shapes import Ground
from adaptive_odom.simulation.world import World
from benchmarks.inertial.cases import real_motion
from benchmarks.replay import replay


def test_an_error_that_goes_with_a_blind_one_is_measured_all_the_same():
    slant = np.eye(18)[0] + np.eye(18)[2]
    prior = Motion(0.0, np.eye(4), np.zeros(12), 0.01 * np.eye(18) + np.outer(slant, slant))
    information = np.diag(1e6 * (np.arange(18) % 6 > 0))
    scan = ScanFactor(prior, information, np.zeros(18), np.eye(6)[:1])
    imu, of_imu = first_block(np.eye(4), Calibration.of_mount(None), 1.0, np.array([0, 0, 9.8]))
    whole = resized(prior.covariance, IMU.stop)
    whole[IMU, IMU] = of_imu
    _, covariance = scan.update(State(prior, whole, imu=imu), among(MOTION))
    assert np.sqrt(covariance[2, 2]) == pytest.approx(1e-3, rel=0.01)
    assert covariance[0, 0] > 0.9 * prior.covariance[0, 0]


@pytest.mark.parametrize("first", [200, 201, 202])
def test_a_sliver_of_wall_beside_the_floor_does_not_spin_a_carried_sensor(data_dir, first):
    """At scan 240 a narrow view leaves the last wall, and sees only the floor for half a second."""
    run = real_motion("hand, 70 degrees")
    poses = replay(run.inputs[first:252], {"device": "cpu"}, {})[1]
    truth = invert(run.reference[first]) @ run.reference[first:252]
    turns = [se3_log(invert(true) @ pose)[3:] for true, pose in zip(truth, poses, strict=True)]
    assert np.linalg.norm(turns, axis=1).max() < np.radians(20)


@pytest.mark.parametrize("seed", range(3))
def test_swung_over_a_bare_floor_the_imu_keeps_the_attitude_and_sigma_covers_the_rest(seed):
    floor = World(lambda start, random: [], seed, Ground())
    scene, scans = sparse(build_scene("swung_hall", seed), world=floor), 80
    trace = follow(scene, scans, imu_rows(scene, Imu(), scans), T_lidar_imu=Imu().T_lidar_imu)
    assert trace.rms()[1] < np.radians(3) and trace.silent_steps == 0
    assert not any(state.faulty for state in trace.imu)
    deviation = np.sqrt(trace.estimates[-1].covariance[:3, :3].trace())
    assert np.linalg.norm(trace.errors[-1][:3]) < 3 * deviation
