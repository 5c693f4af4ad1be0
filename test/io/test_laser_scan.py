from dataclasses import replace

import numpy as np
import pytest
from recorded import ROS2, START_NS, clouds, random_scans, write_ros1, write_ros2

from adaptive_odom.config import Config
from adaptive_odom.io.bag.writer import header_message
from adaptive_odom.io.pointcloud import CloudDecoder, CloudError
from adaptive_odom.io.recording import open_recording

MESSAGE = ROS2.types["sensor_msgs/msg/LaserScan"](
    header=header_message(ROS2.types, START_NS, "/laser"),
    angle_min=-np.pi / 2,
    angle_max=3 * np.pi,
    angle_increment=np.pi / 2,
    time_increment=0.01,
    scan_time=0.1,
    range_min=0.2,
    range_max=30.0,
    ranges=np.array([1, 2, 3, np.inf, np.nan, 0, 0.1, 30], "f4"),
    intensities=np.arange(8, dtype="f4"),
)


def decode(config=None, **changes):
    return CloudDecoder(config or Config(), pytest.fail).decode(replace(MESSAGE, **changes))


@pytest.mark.parametrize("write", [write_ros1, write_ros2])
def test_a_bag_of_laser_scans(tmp_path, write):
    (scan,) = open_recording(write(tmp_path / "a.bag", [("/scan", MESSAGE)]))
    np.testing.assert_allclose(scan.points[:3], [[0, -1, 0], [2, 0, 0], [0, 3, 0]], atol=1e-6)
    np.testing.assert_allclose(scan.point_times, np.arange(8) / 100, atol=1e-7)
    assert np.isnan(scan.points[3:]).all() and scan.intensities.tolist() == list(range(8))
    assert (scan.stamp_ns, scan.frame_id) == (START_NS, "laser")


def test_a_cloud_comes_before_a_laser_unless_that_is_named(tmp_path):
    bag = write_ros2(tmp_path / "b", [("/scan", MESSAGE), *clouds(random_scans(1))])
    assert (open_recording(bag).topic, open_recording(bag, "scan").topic) == ("/points", "/scan")


def test_what_drivers_leave_out():
    for step in (0.0, 10.0, np.nan):
        assert decode(time_increment=step).point_times is None
    assert decode(Config(deskew=False)).point_times is None
    assert decode(intensities=np.empty(0, "f4")).intensities is None
    assert np.isfinite(decode(range_min=0.0, range_max=0.0).points).all(axis=1).sum() == 5


@pytest.mark.parametrize("changes", [{"ranges": []}, {"angle_increment": 0}, {"angle_min": np.nan}])
def test_a_scan_without_beams_is_refused(changes):
    with pytest.raises(CloudError, match="the laser scan"):
        decode(**changes)
