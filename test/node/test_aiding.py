"""The IMU and the wheels, over DDS."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message, serialize_message
from ros_rig import REPEATABLE, assert_same_poses, pose_of, stamp_of
from sensor_msgs.msg import Imu as ImuMessage

from adaptive_odom.config import Config
from adaptive_odom.geometry import invert, se3_exp
from adaptive_odom.io.samples import imu_sample
from adaptive_odom.odometry import Odometry
from adaptive_odom.ros.messages import (
    LATCHED,
    TFMessage,
    header_of,
    pose_message,
    sample_message,
    transform_message,
)
from adaptive_odom.ros.odometry.cdr import OdometryBytes, imu_sample_in
from adaptive_odom.scan import ImuSample, WheelSample
from adaptive_odom.simulation.inertial import Imu
from adaptive_odom.simulation.scenes import build_scene

IMU = Imu()
T_BASE_LIDAR = se3_exp(np.array([1.0, 0.0, 1.5, 0.0, 0.0, 0.5]))
needs_tf = pytest.mark.skipif(not TFMessage, reason="no tf2_msgs")


@pytest.fixture(scope="module")
def sweeps():
    """The IMU's samples during each of `scans`."""
    scene = build_scene("street")
    return [IMU.samples(scene, number) for number in range(40, 70)]


def publish_mounts(rig):
    links = [
        transform_message(header_of(0, "base"), "lidar", T_BASE_LIDAR),
        transform_message(header_of(0, "base"), "imu", T_BASE_LIDAR @ IMU.T_lidar_imu),
    ]
    rig.peer.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=links))


def deliver(rig, publisher, samples, source):
    """Publish samples or ready messages, and wait until the node's source has them."""
    expected = source.received + len(samples)
    for sample in samples:
        publisher.publish(sample if hasattr(sample, "header") else sample_message(sample))
    rig.wait(lambda: source.received == expected)


@pytest.mark.parametrize("frame_id", ["", "imu", "/os_imu", "12345678", "a_rather_long_frame"])
def test_the_raw_reader_agrees_with_rclpys(frame_id):
    message = sample_message(ImuSample(12_345_678_901, np.arange(3.0), -np.arange(3.0), frame_id))
    message.linear_acceleration_covariance[0] = -1.0 if frame_id == "imu" else 0.01
    np.testing.assert_equal(
        vars(imu_sample_in(serialize_message(message))), vars(imu_sample(message))
    )


@pytest.mark.parametrize("length", range(8))
def test_the_raw_writer_agrees_with_rclpys(length):
    message = OdometryMessage(header=header_of(1, "o" * length), child_frame_id="b" * (length % 3))
    message.pose.covariance[:], message.twist.covariance[:] = np.arange(72.0).reshape(2, 36)
    written = OdometryBytes(message).of(12_345_678_901, T_BASE_LIDAR, np.arange(6.0))
    message.header = header_of(12_345_678_901, "o" * length)
    message.pose.pose = pose_message(T_BASE_LIDAR)
    message.twist.twist = sample_message(WheelSample(0, np.arange(6.0))).twist
    assert str(deserialize_message(written, OdometryMessage)) == str(message)


@needs_tf
def test_the_imu_and_its_mount_reach_the_estimator_and_predictions_follow(rig, drive, sweeps):
    publish_mounts(rig)
    node = rig.start(base_frame="base")
    predictions = node.listen(OdometryMessage, "~/odom_predicted")
    node.wait_for_mount("lidar", "imu")
    node.send()
    publisher, source = node.connect(ImuMessage, "imu"), node.node._imu
    assert f"The IMU is {rig.namespace}/imu, the only IMU topic" in rig.log
    own, estimates = Odometry(Config(**REPEATABLE)), []
    own.set_imu_mount(IMU.T_lidar_imu)
    for (scan, _), samples in zip(drive[:28], sweeps, strict=False):
        deliver(rig, publisher, samples, source)
        node.track(scan)
        for sample in samples:
            own.add_imu(sample.stamp_ns / 1e9, sample.angular_velocity, sample.acceleration)
        estimate = own.register(scan.points, scan.stamp, scan.point_times)
        estimates.append(replace(estimate, pose=of_base(estimate.pose)))
    assert estimate.imu.used and "IMU used" in rig.log
    assert_same_poses(node.odometry, estimates, 0.02)
    report = node.report(lambda values: values["scans tracked"] == "28")
    assert (report["level"], report["imu"][:4]) == (DiagnosticStatus.OK, "used"), report["message"]
    shown = np.array(report["imu gyro bias (rad/s)"].split(), float)
    np.testing.assert_allclose(shown, estimate.imu.gyro_bias, atol=2e-3)
    assert abs(float(report["imu clock offset (ms)"])) < 20

    # They keep coming, one for each sample, while the estimator's thread is busy.
    node.node._worker.ask(lambda: None)  # the last scan's work is done
    release, last_ns = node.hold_up(), stamp_of(node.odometry[-1])
    deliver(rig, publisher, [*sweeps[28], *sweeps[29]], source)
    rig.wait(lambda: sum(stamp_of(message) > last_ns for message in predictions) >= 35)
    release.set()
    assert (np.diff([stamp_of(message) for message in predictions]) > 0).all()
    nearest = min(predictions, key=lambda message: abs(stamp_of(message) - last_ns - 10**8))
    step = invert(pose_of(node.odometry[-1])) @ pose_of(nearest)
    np.testing.assert_allclose(step, of_base(invert(drive[27][1]) @ drive[28][1]), atol=0.05)
    assert nearest.child_frame_id == "base" and nearest.pose.covariance[0] > 0


def of_base(motion_of_lidar):
    return T_BASE_LIDAR @ motion_of_lidar @ invert(T_BASE_LIDAR)


def test_a_late_or_silent_imu_holds_no_pose_back_and_is_reported(rig, scans, sweeps):
    node = rig.start(imu_topic="imu")
    publisher = node.connect(ImuMessage, "imu")
    for scan, samples in zip(scans[:3], sweeps, strict=False):
        deliver(rig, publisher, samples[:-8], node.node._imu)  # the rest never comes
        node.track(scan)
    report = node.report(lambda values: values["scans tracked"] == "3")
    assert report["imu topic"] == f"{rig.namespace}/imu" and report["imu samples"] == "36"
    assert node.set("silence_timeout", 0.1).successful
    rig.wait(lambda: "No scans on" in rig.log)
    node.track(scans[3])
    assert "No IMU samples" not in rig.log  # the scans had paused too
    node.track(*scans[4:6])
    rig.wait_for_log("it has a publisher, but nothing arrives. Tracking goes on without them")


def test_auto_takes_the_lidars_own_imu_and_none_takes_none(rig):
    def imu(topic):
        return rig.peer.create_publisher(ImuMessage, topic, qos_profile_sensor_data)

    camera, own = imu("camera/imu"), imu("os/imu")
    without = rig.start(topic=f"{rig.namespace}/os/points", imu_topic="none", robot="a")
    node = rig.start(topic=f"{rig.namespace}/os/points", robot="b")
    rig.wait(lambda: all(node.node.count_publishers(end.topic_name) for end in (camera, own)))
    node.connect(topic=f"{rig.namespace}/os/points")
    rig.wait_for_log(f"Reading {own.topic_name} (Imu, best_effort)")
    assert f"The IMU is {own.topic_name}, which belongs to" in rig.log
    assert not any(end.msg_type is ImuMessage for end in without.node.subscriptions)


@pytest.mark.parametrize(("every", "chosen"), [(50, "imu/data"), (1, "imu/data_raw")])
def test_auto_chooses_by_what_arrives(every, chosen, rig, scans, sweeps):
    raw, data = (
        rig.peer.create_publisher(ImuMessage, n, 100) for n in ("imu/data_raw", "imu/data")
    )
    node, message, numbers = rig.start(), sample_message(sweeps[0][0]), itertools.count()

    def publish():
        for publisher in (data, raw) if next(numbers) % every == 0 else (data,):
            publisher.publish(message)

    node.send()
    rig.wait(lambda: node.node._imu.topic and data.get_subscription_count())
    rig.peer.create_timer(0.01, publish)
    node.track(scans[0])
    rig.wait(lambda: not node.node._imu._census)
    report = node.report(lambda values: values.get("imu topic") == f"{rig.namespace}/{chosen}")
    assert ("too few samples arrive on" in rig.log) == (every > 1) and report
    rig.wait(lambda: raw.get_subscription_count() + data.get_subscription_count() == 1)


@pytest.mark.parametrize("kind", [TwistStamped, TwistWithCovarianceStamped, OdometryMessage])
def test_wheels_of_each_type_reach_the_estimator(kind, rig, scans, monkeypatch):
    given, add = [], Odometry.add_wheel_twist
    monkeypatch.setattr(Odometry, "add_wheel_twist", lambda *a: (given.append(a[2]), add(*a)))
    node = rig.start(wheel_topic="wheels")
    stamped = sample_message(WheelSample(scans[0].stamp_ns, np.arange(6.0), "lidar"))
    message = stamped if kind is TwistStamped else kind(header=stamped.header)
    if kind is not TwistStamped:
        message.twist.twist = stamped.twist
    deliver(rig, node.connect(kind, "wheels"), [message], node.node._wheels)
    node.track(scans[0])
    np.testing.assert_array_equal(given, [np.arange(6.0)])


def test_a_twist_without_a_stamp_is_named(rig, scans):
    node = rig.start(wheel_topic="cmd_vel", silence_timeout=0.1, queue_size=100)
    rig.peer.create_publisher(Twist, "cmd_vel", 1)
    rig.wait(lambda: node.node.count_publishers("cmd_vel"))
    rig.peer.create_timer(0.2, lambda: node.send(scans[0]))
    node.send()
    rig.wait_for_log("it carries geometry_msgs/msg/Twist, not ")


def test_wheels_that_fill_only_the_pose_give_its_twist(rig, scans, monkeypatch):
    given, add = [], Odometry.add_wheel_twist
    monkeypatch.setattr(Odometry, "add_wheel_twist", lambda *a: (given.append(a[2]), add(*a)))
    node, twist, messages = rig.start(wheel_topic="wheels"), np.array([2, 0, 0, 0, 0, 0.5]), []
    for step in range(3):
        messages.append(OdometryMessage(header=header_of(scans[0].stamp_ns + step * 10**8, "odom")))
        messages[-1].pose.pose = pose_message(se3_exp(twist * step / 10))
    deliver(rig, node.connect(OdometryMessage, "wheels"), messages, node.node._wheels)
    node.track(scans[0])
    np.testing.assert_allclose(given, [twist, twist], atol=1e-9)
    assert rig.log.count("using the pose") == 1
