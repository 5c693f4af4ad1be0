"""IMU and wheel samples, from bags and from files beside the scans."""

from dataclasses import replace

import numpy as np
import pytest
from recorded import ROS2, START_NS, clouds, odometry, random_scans, winding_poses, write_ros1

from adaptive_odom.config import Config
from adaptive_odom.geometry import se3_exp
from adaptive_odom.io.bag.writer import imu_message, wheel_message, write_bag
from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.io.imu_choice import choose_imu_topic
from adaptive_odom.io.imu_file import read_imu, write_imu
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.samples import imu_sample, wheel_sample
from adaptive_odom.scan import ImuSample, Scan, WheelSample

SCANS = [replace(scan, intensities=np.arange(20.0)) for scan in random_scans(3, points=20)]
STAMPS = [START_NS + i * 40_000_000 for i in range(8)]
VALUES = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.8], 0.1, (8, 6)).round(6)
SAMPLES = [ImuSample(at, row[:3], row[3:]) for at, row in zip(STAMPS, VALUES, strict=True)]
WHEEL = WheelSample(START_NS, np.arange(6.0))
_, T_BASE_LIDAR, T_LIDAR_IMU = winding_poses(3)


def kinds(messages):
    return "".join(type(message).__name__[0] for message in messages)


def assert_same_samples(messages):
    samples = [message for message in messages if isinstance(message, ImuSample)]
    assert [sample.stamp_ns for sample in samples] == STAMPS
    np.testing.assert_allclose([[*s.angular_velocity, *s.acceleration] for s in samples], VALUES)


@pytest.fixture
def bag(tmp_path):
    frames = StaticFrames()
    frames.links = {"lidar": ("base_link", T_BASE_LIDAR), "imu": ("lidar", T_LIDAR_IMU)}
    items = [*SAMPLES[:3], SCANS[0], WHEEL, SCANS[1], *SAMPLES[3:], SCANS[2]]
    write_bag(tmp_path / "bag", items, frames)
    return tmp_path / "bag"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "scans").mkdir()
    for scan in SCANS:
        write_cloud(tmp_path / f"scans/{scan.stamp_ns}.pcd", scan.points)
    return tmp_path


def test_a_bag_gives_its_messages_in_order_with_their_mounts(bag):
    recording = open_recording(bag, config=Config(wheel_topic="wheel_twist"))
    messages = list(recording.messages())
    assert kinds(messages) == "IIISWSIIIIIS" and kinds(recording) == "SSS"
    assert_same_samples(messages)
    assert messages[4].twist.tolist() == WHEEL.twist.tolist()
    assert messages[3].intensities.tolist() == SCANS[0].intensities.tolist()
    np.testing.assert_allclose(recording.T_lidar_imu, T_LIDAR_IMU, atol=1e-12)
    np.testing.assert_allclose(recording.T_lidar_wheels @ T_BASE_LIDAR, np.eye(4), atol=1e-12)
    assert "The IMU is /imu, the only IMU topic" in recording.notes and not recording.warnings


def test_samples_are_used_only_where_they_are_wanted_and_fit(bag):
    assert "W" not in kinds(open_recording(bag).messages())
    for options in ({"imu": "none"}, {"config": Config(imu_topic="none")}, {"rate": 10}):
        recording = open_recording(bag, **options)
        assert kinds(recording.messages()) == "SSS" and recording.T_lidar_imu is None
    with pytest.raises(ValueError, match="no IMU messages on '/imo'; did you mean '/imu'"):
        open_recording(bag, imu="/imo")
    with pytest.raises(ValueError, match="no wheel messages on '/imu'"):
        open_recording(bag, config=Config(wheel_topic="/imu"))


def test_the_wheels_odometry_is_not_also_the_reference(tmp_path):
    imus = [("/imu", imu_message(ROS2.types, sample)) for sample in SAMPLES]
    wheels = odometry(winding_poses(3), STAMPS[:3], "base_link")
    bag = write_ros1(tmp_path / "a.bag", imus + clouds(SCANS) + wheels)
    recording = open_recording(bag, config=Config(wheel_topic="/odom"))
    assert kinds(recording.messages()) == "I" * 8 + "SSSWW"
    assert recording.reference is None and recording.T_lidar_imu is None


def test_each_kind_of_twist_names_its_frame():
    stamped = wheel_message(ROS2.types, WHEEL)
    uncertain = ROS2.types["geometry_msgs/msg/TwistWithCovariance"](stamped.twist, np.zeros(36))
    covaried = ROS2.types["geometry_msgs/msg/TwistWithCovarianceStamped"](stamped.header, uncertain)
    ((_, whole),) = odometry([np.eye(4)], [START_NS], "/base_link")
    for message in (stamped, covaried, replace(whole, twist=uncertain)):
        sample = wheel_sample(message)
        assert (sample.stamp_ns, sample.frame_id) == (START_NS, "base_link")
        assert sample.twist.tolist() == [0, 1, 2, 3, 4, 5]


def test_what_an_imu_does_not_measure_is_not_taken_for_zero():
    message = imu_message(ROS2.types, SAMPLES[0])
    message.linear_acceleration_covariance[0] = -1
    sample = imu_sample(message)
    assert np.isnan(sample.acceleration).all() and np.isfinite(sample.angular_velocity).all()


@pytest.mark.parametrize(
    ("cloud", "topics", "chosen"),
    [
        ("/points", "", None),
        ("/points", "/anything", "/anything"),
        ("/ouster/points", "/imu/data /ouster/imu /camera/imu", "/ouster/imu"),
        ("/a/livox/lidar", "/a/imu /a/livox/imu /b/livox/imu", "/a/livox/imu"),
        ("/livox/lidar_10_0_1", "/livox/imu_10_0_1 /livox/imu_10_0_2", "/livox/imu_10_0_1"),
        ("/rslidar_points", "/rslidar_imu_data /imu/data", "/rslidar_imu_data"),
        ("/robot/points", "/robot/imu/data /robot/camera/imu", "/robot/imu/data"),
        ("/velodyne_points", "/imu/data /imu/data_raw", "/imu/data_raw"),
        ("/velodyne_points", "/imu/data /camera/imu", None),
    ],
)
def test_the_imu_that_belongs_to_the_lidar(cloud, topics, chosen):
    topic, reason = choose_imu_topic("auto", topics.split(), cloud)
    assert topic == chosen
    assert all(name in reason for name in ([chosen] if chosen else topics.split()))
    assert choose_imu_topic("none", topics.split(), cloud) == (None, "")
    assert choose_imu_topic("/late", topics.split(), cloud)[0] == "/late"


@pytest.mark.parametrize(
    ("counts", "chosen"),
    [
        ({"/imu/data_raw": 1, "/imu/data": 100}, "/imu/data"),
        ({"/imu/data_raw": 20, "/imu/data": 100}, "/imu/data"),
        ({"/imu/data_raw": 98, "/imu/data": 100}, "/imu/data_raw"),
        ({"/imu/data_raw": 0, "/imu/data": 0}, "/imu/data_raw"),
        ({"/ouster/imu": 100, "/imu/data": 1000}, "/ouster/imu"),
        ({"/ouster/imu": 0, "/imu/data": 100}, "/imu/data"),
        ({"/camera/imu": 0, "/imu/data": 100}, "/imu/data"),
    ],
)
def test_what_arrives_counts_before_the_name(counts, chosen):
    assert choose_imu_topic("auto", counts, "/ouster/points", counts)[0] == chosen


def test_a_bags_imu_is_not_the_topic_that_trickles(tmp_path):
    samples = [imu_message(ROS2.types, sample) for sample in SAMPLES]
    messages = [("/imu/data_raw", samples[0]), *(("/imu/data", sample) for sample in samples)]
    recording = open_recording(write_ros1(tmp_path / "a.bag", clouds(SCANS) + messages))
    assert recording.imu_name == "/imu/data"
    assert "too few samples arrive on /imu/data_raw" in recording.notes[0]


def test_a_folder_gives_each_scan_after_the_samples_up_to_it(folder):
    write_imu(folder, SAMPLES, T_LIDAR_IMU)
    recording = open_recording(folder)
    assert kinds(recording.messages()) == "ISIISIIISII"
    assert_same_samples(recording.messages())
    np.testing.assert_allclose(recording.T_lidar_imu, T_LIDAR_IMU, atol=1e-8)
    scan, sample = next(m for m in recording.messages() if isinstance(m, Scan)), SAMPLES[0]
    assert recording.static_frames().lookup(scan.frame_id, sample.frame_id) is not None


def test_one_wild_stamp_holds_up_no_other_sample(folder):
    write_imu(folder, [*SAMPLES[:1], replace(SAMPLES[1], stamp_ns=2 * START_NS), *SAMPLES[2:]])
    assert kinds(open_recording(folder).messages()).rindex("S") >= 7


EUROC = "#timestamp [ns]," + ",".join(
    f"{name}_RS_S_{axis} [{unit}]"
    for name, unit in (("w", "rad s^-1"), ("a", "m s^-2"))
    for axis in "xyz"
)
ROSTOPIC = "%time," + ",".join(
    f"field.{name}.{axis}" for name in ("linear_acceleration", "angular_velocity") for axis in "xyz"
)
DEGREES = "t," + ",".join(f"Gyro {a} (deg/s)" for a in "XYZ") + ",acc_x,acc_y,acc_z"


def imu_text(header, values=VALUES, stamps=STAMPS):
    rows = (",".join(map(str, [at, *row])) for at, row in zip(stamps, values.tolist(), strict=True))
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("imu0/data.csv", imu_text(EUROC)),
        ("mav0/imu0/data.csv", imu_text(EUROC)),
        ("data.csv", imu_text(EUROC)),
        ("IMU.txt", imu_text("").replace(",", " ")),
        ("imu_data.csv", imu_text(ROSTOPIC, np.roll(VALUES, 3, axis=1))),
        ("xsens_imu.csv", imu_text("", np.roll(VALUES, 3, axis=1))),
        ("imu.csv", imu_text(DEGREES, np.c_[np.degrees(VALUES[:, :3]), VALUES[:, 3:]])),
    ],
    ids=lambda value: value[:18],
)
def test_imu_files_are_found_and_read(folder, name, text):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(text)
    assert_same_samples(open_recording(folder).messages())


def test_an_imu_file_in_milliseconds(tmp_path):
    (tmp_path / "imu.csv").write_text(imu_text("", stamps=range(0, 40, 5)))
    assert read_imu(tmp_path / "imu.csv").stamps_ns[1] == 5_000_000


def test_a_file_takes_the_place_of_a_bags_topic(bag, tmp_path):
    write_imu(tmp_path, SAMPLES)
    assert_same_samples(open_recording(bag, imu=str(tmp_path / "imu.csv")).messages())


def test_a_bad_imu_file_stops_only_a_run_that_asked_for_it(folder):
    (folder / "imu.csv").write_text("1 2 3\n")
    assert "without an IMU" in open_recording(folder).warnings[0]
    with pytest.raises(ValueError, match="an IMU file has 7"):
        open_recording(folder, imu=str(folder / "imu.csv"))
    with pytest.raises(ValueError, match="is not a file"):
        open_recording(folder, imu="absent.csv")


def test_a_bad_mount_and_a_foreign_clock_are_named(folder):
    write_imu(folder, [replace(s, stamp_ns=s.stamp_ns - START_NS) for s in SAMPLES], np.eye(4) * 2)
    recording = open_recording(folder)
    assert recording.T_lidar_imu is None and "not a rigid transform" in recording.warnings[0]
    assert "are not of the scans' time" in recording.warnings[1]


def wheels_read(tmp_path, poses, twist=(0,) * 6, period_ns=20_000_000):
    stamps = [START_NS + index * period_ns for index in range(len(poses))]
    twists = np.broadcast_to(np.array(twist, float), (len(poses), 6))
    messages = []
    for (topic, message), row in zip(odometry(poses, stamps, "base"), twists, strict=True):
        filled = wheel_message(ROS2.types, WheelSample(0, row)).twist
        messages.append((topic, replace(message, twist=replace(message.twist, twist=filled))))
    bag = write_ros1(tmp_path / "a.bag", clouds(SCANS) + messages)
    recording = open_recording(bag, config=Config(wheel_topic="/odom"))
    samples = [message for message in recording.messages() if isinstance(message, WheelSample)]
    return samples, any("using the pose" in warning for warning in recording.warnings)


@pytest.mark.parametrize("period_ns", [2_000_000, 20_000_000, 200_000_000])
@pytest.mark.parametrize("given", [[0] * 6, [-1.5, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0.4]])
def test_what_a_driver_leaves_zero_of_the_twist_comes_from_its_pose(given, period_ns, tmp_path):
    true = np.array([-1.5, 0, 0, 0, 0, 0.4])
    poses = [T_BASE_LIDAR @ se3_exp(true * index * period_ns / 1e9) for index in range(40)]
    samples, has_warned = wheels_read(tmp_path, poses, given, period_ns)
    later = [sample for sample in samples if sample.stamp_ns > START_NS + 15_000_000]
    assert len(later) >= 3 and has_warned
    np.testing.assert_allclose([s.twist for s in later], [true] * len(later), atol=1e-6)
    assert (np.diff([sample.stamp_ns for sample in samples]) > 0).all()


def test_a_stop_is_a_stop_even_if_the_pose_is_reset_there(tmp_path):
    twists = [[1, 0, 0, 0, 0, 0.1]] + [[0] * 6] * 3
    samples, has_warned = wheels_read(tmp_path, [T_BASE_LIDAR] * 2 + [np.eye(4)] * 2, twists)
    assert [sample.twist.tolist() for sample in samples] == twists and not has_warned
