"""Drives the odometry with an IMU and wheels, and with few rays, so that a test can afford many."""

from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import invert, se3_log
from adaptive_odom.simulation.scene import START_NS
from adaptive_odom.simulation.sensors import SWEEP, Spinning

START = START_NS / 1e9
SPARSE = Spinning(16, 300, (-25.0, 20.0))
_CAST = {}


def imu_rows(scene, imu, scans):
    samples = [sample for number in range(scans + 3) for sample in imu.samples(scene, number)]
    return np.array([[s.stamp_ns / 1e9, *s.angular_velocity, *s.acceleration] for s in samples])


def wheel_rows(scene, wheels, scans):
    samples = [sample for number in range(scans) for sample in wheels.samples(scene, number)]
    return np.array([[sample.stamp_ns / 1e9, *sample.twist] for sample in samples])


def sparse(scene, **changes):
    return replace(scene, **{"sensor": SPARSE, **changes})


def cast(scene, scans):
    """Each scene is cast once. It is kept too, so that its identity stays its own."""
    _, done = _CAST.setdefault(id(scene), (scene, []))
    done.extend(scene.scan(number) for number in range(len(done), scans))
    return done[:scans]


@dataclass
class Trace:
    estimates: list
    errors: np.ndarray  # twists from each estimate to the truth
    T_odom_world: np.ndarray

    @property
    def imu(self):
        return [estimate.imu for estimate in self.estimates]

    @property
    def wheels(self):
        return [estimate.wheels for estimate in self.estimates]

    def rms(self, chosen=slice(None)):
        """Of the position and of the rotation."""
        return np.sqrt(np.square(self.errors[chosen]).reshape(-1, 2, 3).sum(axis=2).mean(axis=0))

    @property
    def jitter(self):
        """The same of the steps, once the first two seconds are over."""
        steps = np.diff(self.errors[20:], axis=0)
        return np.sqrt(np.square(steps).reshape(-1, 2, 3).sum(axis=2).mean(axis=0))

    @property
    def silent_steps(self):
        """How many say `ok` although they add over 5 cm to the error."""
        added = np.linalg.norm(np.diff(self.errors[:, :3], axis=0), axis=1)
        return int(((added > 0.05) & [e.status == "ok" for e in self.estimates[1:]]).sum())


def follow(scene, scans, imu=(), wheels=(), T_lidar_imu=None, skip=(), lead=0.25):
    """Rows of samples are given in their order, as many each scan as if they came `lead` s early.

    The scans in `skip` are empty.
    """
    odometry, estimates, given, rolled = Odometry(Config(device="cpu", threads=1)), [], 0, 0
    if T_lidar_imu is not None:
        odometry.set_imu_mount(T_lidar_imu)
    if len(wheels):
        odometry.set_wheel_mount(invert(scene.T_base_sensor))
    for number, (scan, _) in enumerate(cast(scene, scans)):
        end = (number + 1) * SWEEP
        due = round(len(imu) * (end + lead) / ((scans + 3) * SWEEP))
        for row in imu[given:due]:
            odometry.add_imu(row[0], row[1:4], row[4:])
        while rolled < len(wheels) and wheels[rolled][0] <= START + end + 1e-3:
            odometry.add_wheel_twist(wheels[rolled][0], wheels[rolled][1:])
            rolled += 1
        given, points = due, scan.points * (number not in skip)
        estimates.append(odometry.register(points, scan.stamp, scan.point_times))
    truth = np.array([pose for _, pose in cast(scene, scans)])
    T_odom_world = invert(truth[0])
    errors = [
        se3_log(invert(e.pose) @ T_odom_world @ t) for e, t in zip(estimates, truth, strict=True)
    ]
    return Trace(estimates, np.array(errors), T_odom_world)
