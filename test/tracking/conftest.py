from dataclasses import replace

import pytest

from adaptive_odom.odometry import Odometry
from adaptive_odom.simulation.inertial import Imu, Wheels, aided_messages
from adaptive_odom.simulation.scenes import build_scene


@pytest.fixture(scope="session")
def scene():
    return build_scene("street")


@pytest.fixture(scope="session")
def messages(scene):
    """1.4 s of a start from rest, in order: thinned scans, IMU samples and wheel twists."""

    def thinned(scan):
        return replace(scan, points=scan.points[::3], point_times=scan.point_times[::3])

    made = aided_messages(scene, 14, Imu(), Wheels())
    return [thinned(message[0]) if isinstance(message, tuple) else message for message in made]


@pytest.fixture
def calls(monkeypatch):
    """What the estimator is told, as (method, first argument). It still does its work."""
    told = []

    def watch(name, method):
        def watched(odometry, *arguments):
            told.append((name, arguments[1] if name == "register" else arguments[0]))
            return method(odometry, *arguments)

        monkeypatch.setattr(Odometry, name, watched)

    for name in ("register", "add_imu", "add_wheel_twist", "set_imu_mount", "set_wheel_mount"):
        watch(name, getattr(Odometry, name))
    return told
