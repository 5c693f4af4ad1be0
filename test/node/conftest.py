from importlib.util import find_spec

import pytest

from adaptive_odom.config import Config
from adaptive_odom.odometry import Odometry
from adaptive_odom.ros.playback.private_domain import keep_to_this_machine
from adaptive_odom.simulation.scenes import build_scene

if find_spec("rclpy") is None:
    collect_ignore_glob = ["*.py"]  # `make test-node` sets ROS up
else:
    keep_to_this_machine()  # before rclpy is imported, which fixes the middleware
    import rclpy
    from ros_rig import REPEATABLE, Rig


@pytest.fixture(scope="session")
def contexts():
    """Two DDS participants, so that the node and its peer have to discover each other."""
    made = rclpy.Context(), rclpy.Context()
    for context in made:
        context.init(args=[])
    yield made
    for context in made:
        context.try_shutdown()


@pytest.fixture
def rig(contexts, capfd):
    rig = Rig(*contexts)
    yield rig
    rig.close()
    log = "".join(capfd.readouterr())
    assert "Traceback" not in log, log


@pytest.fixture(scope="session")
def drive():
    """Three seconds of a street at 10 m/s, as (scan, true pose)."""
    scene = build_scene("street")
    return [scene.scan(index) for index in range(40, 70)]


@pytest.fixture(scope="session")
def scans(drive):
    return [scan for scan, _ in drive]


@pytest.fixture(scope="session")
def offline():
    """What the estimator alone makes of some scans."""

    def estimates(scans):
        odometry = Odometry(Config(**REPEATABLE))
        return [odometry.register(scan.points, scan.stamp, scan.point_times) for scan in scans]

    return estimates
