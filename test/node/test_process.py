"""The node as users start it: in a process of its own."""

import os
import signal
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message

from adaptive_odom.ros.fastdds_profile import runs_on_defaults, variable
from adaptive_odom.ros.messages import scan_message
from adaptive_odom.ros.playback.private_domain import DOMAINS, claim_domain

needs_plain_fast_dds = pytest.mark.skipif(not runs_on_defaults(), reason="not plain Fast DDS")


def without(package):
    hidden = f"import sys; sys.modules['{package}'] = None"
    return "-c", f"{hidden}; from adaptive_odom.ros.__main__ import main; sys.exit(main())"


def test_ctrl_c_however_often_ends_a_busy_node_cleanly(rig, scans):
    process = rig.spawn_node("-p", "queue_size:=100")
    rig.feed(scans)
    rig.wait(lambda: process.send_signal(signal.SIGINT) or process.poll() is not None)
    assert process.returncode == 0


def test_without_tf2_msgs_only_tf_is_off(rig, scans):
    rig.spawn_node(program=without("tf2_msgs"))
    assert rig.feed(scans[:1])[0].child_frame_id == "lidar"
    assert rig.log.count("tf2_msgs is missing") == 1


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["-p", "max_range:=far"], {}, "max_range must be a number, not 'far'"),
        (["-p", "device:=cuda"], {"env": {**os.environ, "CUDA_VISIBLE_DEVICES": ""}}, "cpu"),
        (["--params-file", "absent.yaml"], {}, "absent.yaml"),
        ([], {"program": without("rclpy")}, "ROS 2 is not available"),
    ],
)
def test_a_failed_start_gives_the_cause_and_no_traceback(arguments, options, message, rig):
    assert rig.spawn_node(*arguments, **options).wait(90) == 1
    assert message in rig.log.partition("odom_node: ")[2]


def test_a_private_domain_is_neither_claimed_nor_in_use():
    claimed = claim_domain(DOMAINS)
    assert claim_domain([claimed, *DOMAINS]) != claimed
    context = rclpy.Context()
    context.init(args=[], domain_id=(used := DOMAINS.stop))
    node = rclpy.create_node("stranger", context=context)
    assert claim_domain([used, *DOMAINS]) != used
    node.destroy_node()
    context.try_shutdown()


DRIVER = """
import sys, time
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import PointCloud2
from adaptive_odom.ros.playback.player import ros_node

message = deserialize_message(open(sys.argv[1], "rb").read(), PointCloud2)
with ros_node("driver", sys.argv[2]) as node:
    publisher = node.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
    try:
        while True:
            message.header.stamp.sec += 1
            publisher.publish(message)
            time.sleep(0.1)
    except KeyboardInterrupt:
        pass
"""


@needs_plain_fast_dds
@pytest.mark.skipif(os.getenv("ROS_LOCALHOST_ONLY") == "1", reason="the profile would undo it")
def test_large_best_effort_clouds_arrive_with_the_profile(rig, scans, tmp_path, pytestconfig):
    profile = pytestconfig.rootpath / "config/fastdds_large_clouds.xml"
    env = {**os.environ, variable(): str(profile)}
    (tmp_path / "cloud").write_bytes(serialize_message(scan_message(enlarged(scans[0]))))
    rig.spawn("-c", DRIVER, tmp_path / "cloud", rig.namespace, env=env)
    rig.spawn_node("-p", "queue_size:=100", env=env)
    odometry = rig.hear(Odometry, "adaptive_odom/odom")

    def twenty_in_a_row():
        numbers = [message.header.stamp.sec for message in odometry[-20:]]
        return len(numbers) == 20 and numbers[-1] - numbers[0] == 19

    rig.wait(twenty_in_a_row)
    assert "XMLPARSER" not in rig.log and "Fast DDS loses" not in rig.log


@needs_plain_fast_dds
def test_large_best_effort_clouds_without_the_profile_get_advice(rig, scans, pytestconfig):
    publisher = rig.start().connect(qos=qos_profile_sensor_data)
    message = scan_message(enlarged(scans[0]))
    rig.peer.create_timer(0.1, lambda: publisher.publish(message))
    rig.wait_for_log(f"={pytestconfig.rootpath}/config/fastdds_large_clouds.xml")


def enlarged(scan):
    """The scan repeated up to 2 MB."""
    points, times = np.resize(scan.points, (125_000, 3)), np.resize(scan.point_times, 125_000)
    return replace(scan, points=points, point_times=times)


OWN_PROGRAM = """
import sys, rclpy
from rclpy.executors import MultiThreadedExecutor
from sensor_msgs.msg import Imu
from adaptive_odom.ros.node import OdometryNode

rclpy.init()
node, executor = OdometryNode(), MultiThreadedExecutor(2)
publisher = node.create_publisher(Imu, "imu", 10)
node.create_timer(0.01, lambda: publisher.publish(Imu()))
executor.add_node(node)
while node._imu.received < 5:
    executor.spin_once()
executor.shutdown()
if sys.argv[-1] == "destroy":
    rclpy.shutdown()
    node.destroy_node()
"""


@pytest.mark.parametrize("ending", ["destroy", "leave"])
def test_a_program_of_ones_own_may_end_in_any_way_while_the_imu_is_read(ending, rig):
    process = rig.spawn_node("-p", "imu_topic:=imu", "--", ending, program=("-c", OWN_PROGRAM))
    assert process.wait(90) == 0, rig.log
