import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros_rig import end_of, pose_of, stamp_of

from adaptive_odom.geometry import invert, se3_exp, se3_log
from adaptive_odom.io.frames import transform_of
from adaptive_odom.ros.messages import LATCHED, header_of, pose_message, transform_message

TFMessage = pytest.importorskip("tf2_msgs.msg").TFMessage

T_BASE_MAST = se3_exp(np.array([1.2, 0.0, 0.9, 0.0, 0.0, 1.0]))
T_MAST_LIDAR = se3_exp(np.array([0.1, -0.4, 0.5, 0.3, -0.2, 0.1]))
MOUNT = T_BASE_MAST @ T_MAST_LIDAR


def publish_mount(rig):
    """Each link from a publisher of its own, as from separate broadcasters."""
    for parent, child, pose in (("mast", "lidar", T_MAST_LIDAR), ("base", "mast", T_BASE_MAST)):
        message = TFMessage(transforms=[transform_message(header_of(0, parent), child, pose)])
        rig.peer.create_publisher(TFMessage, "/tf_static", LATCHED).publish(message)


def jacobian(function):
    return np.column_stack([(function(step) - function(-step)) / 2e-6 for step in 1e-6 * np.eye(6)])


def test_pose_twist_and_covariances_are_the_bases(rig, scans, offline):
    publish_mount(rig)
    node = rig.start(base_frame="base", odom_frame="lidar_odom")
    node.wait_for_mount("mast", "lidar")
    first, *_, last = node.track(*scans[:6])
    sensor = offline(scans[:6])[-1]
    assert (last.header.frame_id, last.child_frame_id) == ("lidar_odom", "base")
    np.testing.assert_allclose(pose_of(first), np.eye(4), atol=1e-9)
    np.testing.assert_allclose(pose_of(last), MOUNT @ sensor.pose @ invert(MOUNT), atol=1e-6)

    def base_twist(twist):
        return se3_log(MOUNT @ se3_exp(twist * 0.01) @ invert(MOUNT)) / 0.01

    def base_error(error):
        """Errors are a shift of the position and a turn about the fixed axes."""
        moved = se3_exp(np.r_[0, 0, 0, error[3:]]) @ sensor.pose
        moved[:3, 3] = sensor.pose[:3, 3] + error[:3]
        moved = MOUNT @ moved @ invert(MOUNT)
        return np.r_[moved[:3, 3], se3_log(moved @ invert(pose_of(last)))[3:]]

    twist = last.twist.twist
    published = [getattr(part, axis) for part in (twist.linear, twist.angular) for axis in "xyz"]
    np.testing.assert_allclose(published, base_twist(sensor.twist), atol=1e-5)
    for covariance, own, carry in (
        (last.pose.covariance, sensor.covariance, jacobian(base_error)),
        (last.twist.covariance, sensor.twist_covariance, jacobian(base_twist)),
    ):
        expected = carry @ own @ carry.T
        np.testing.assert_allclose(covariance.reshape(6, 6), expected, atol=1e-4 * expected.max())
        assert np.linalg.eigvalsh(covariance.reshape(6, 6)).min() > 0


def test_a_late_mount_is_waited_for_aloud_and_keeps_the_origin(rig, scans, offline):
    node = rig.start(base_frame="base", queue_size=100)
    node.send(*scans[:3])
    report = node.report(
        lambda values: values["scans received"] == "3" and "joins" in values["message"]
    )
    assert report["level"] == DiagnosticStatus.ERROR and not node.odometry
    assert "No odometry until /tf_static joins base_frame 'base'" in rig.log
    publish_mount(rig)
    node.wait_for_mount("mast", "lidar")
    node.send(scans[3])
    expected = MOUNT @ offline(scans[:4])[-1].pose @ invert(MOUNT)
    rig.wait(lambda: node.odometry and stamp_of(node.odometry[-1]) > end_of(scans[3]) - 1000)
    np.testing.assert_allclose(pose_of(node.odometry[-1]), expected, atol=1e-6)


@pytest.mark.parametrize("inverted", [False, True])
def test_tf_carries_the_pose_unless_it_is_off(inverted, rig, scans):
    node = rig.start("-r", "/tf:=tf", invert_tf=inverted, publish_tf=False)
    links = node.listen(TFMessage, "tf")
    node.track(*scans[:2])
    assert node.set("publish_tf", True).successful
    (odometry,) = node.track(scans[2])
    (link,) = rig.wait(lambda: links)[0].transforms
    assert stamp_of(link) == stamp_of(odometry)
    frames = ("lidar", "odom") if inverted else ("odom", "lidar")
    assert (link.header.frame_id, link.child_frame_id) == frames
    sent = transform_of(link.transform.translation, link.transform.rotation)
    np.testing.assert_allclose(invert(sent) if inverted else sent, pose_of(odometry), atol=1e-9)


def test_a_second_parent_on_tf_is_pointed_out(rig, scans):
    publish_mount(rig)
    node = rig.start(publish_tf=False)
    node.wait_for_mount("mast", "lidar")
    node.track(scans[0])
    assert "second parent" not in rig.log and node.set("publish_tf", True).successful
    node.track(scans[1])
    assert "'lidar' is fixed to 'mast', and /tf now gives it a second parent" in rig.log


@pytest.mark.parametrize("scans_before", [0, 4])
def test_initialpose_moves_the_base_and_tracking_goes_on(scans_before, rig, scans, offline):
    publish_mount(rig)
    node = rig.start(base_frame="base")
    node.wait_for_mount("mast", "lidar")
    node.track(*scans[:scans_before])
    rviz = node.connect(PoseWithCovarianceStamped, "initialpose", 1)
    wanted = se3_exp(np.array([4e5, 5e6, 0, 0, 0, 2.0]))
    message = PoseWithCovarianceStamped()
    for frame_id, pose, answer in [
        ("odom", wanted, "Pose set"),
        ("map", np.eye(4), "Ignoring initialpose in frame 'map'"),
        ("odom", np.eye(4) * np.nan, "are no pose"),
    ]:
        message.header.frame_id, message.pose.pose = frame_id, pose_message(pose)
        rviz.publish(message)
        rig.wait_for_log(answer)
    *_, last = node.track(*scans[scans_before:6])
    sensor = offline(scans[:6])
    since = invert(sensor[max(scans_before - 1, 0)].pose) @ sensor[-1].pose
    expected = wanted @ MOUNT @ since @ invert(MOUNT)
    np.testing.assert_allclose(pose_of(last), expected, rtol=0, atol=1e-5)
