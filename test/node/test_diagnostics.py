"""OK only while poses come out, and otherwise the real cause."""

import os
import socket
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import PointCloud2

from adaptive_odom.ros.odometry import pace as pace_module
from adaptive_odom.ros.odometry.findings import Findings
from adaptive_odom.ros.odometry.health import Health
from adaptive_odom.ros.odometry.pace import Pace
from adaptive_odom.ros.odometry.transport import receive_buffer_size


def test_a_stalled_estimator_is_named_and_not_the_queue(rig, scans):
    node = rig.start(overdue_age=0.2, kernel="huber")
    node.track(scans[0])
    release = node.hold_up()
    report = node.report(lambda values: "estimator has been at a service" in values["message"])
    assert (report["level"], report["scans tracked"]) == (DiagnosticStatus.WARN, "1")
    assert "kernel 'huber'" in report["message"] and float(report["age of last pose (s)"]) > 0.2
    node.send(*scans[1:25])
    assert node.set("silence_timeout", 0.1).successful
    report = node.report(
        lambda values: values["scans dropped"] != "0" and values["level"] == DiagnosticStatus.ERROR
    )
    log = rig.log
    release.set()
    assert "estimator has been at" in report["message"] and report["state"] == "waiting"
    assert "queue_size" not in log + report["message"]


def test_scans_that_stop_are_no_ok_before_the_timeout(rig, scans):
    node = rig.start(overdue_age=0.2)
    node.track(scans[0])
    report = node.report(lambda values: "No scans on" in values["message"])
    assert report["level"] == DiagnosticStatus.WARN and report["message"].startswith("No pose for")


@pytest.mark.parametrize("name", ["rosbag2_player", "display_driver"])
def test_a_player_that_leaves_is_no_error_but_a_driver_is(name, rig, scans):
    node = rig.start(overdue_age=0.2)
    source = rclpy.create_node(name, namespace=rig.namespace, context=rig.peer.context)
    node.scans = source.create_publisher(PointCloud2, "points", 10)
    rig.wait(node.scans.get_subscription_count)
    rig.wait(
        lambda: (
            node.node._scans.topic and node.node._scans._sources[0]._is_played == ("bag" in name)
        )
    )
    assert node.set("silence_timeout", 0.1).successful
    rig.wait(lambda: node.node._scans.silence() > 0.5)  # a player may take its time to begin
    node.track(scans[0])
    source.destroy_node()
    if "bag" in name:
        report = node.report(lambda values: values["state"] == "ended")
        assert report["message"] == "The recording has ended: 1 poses of 1 scans"
        assert report["level"] == DiagnosticStatus.WARN and "No scans" not in rig.log
    else:
        report = node.report(lambda values: "publishes it. Cloud topics" in values["message"])
        assert report["level"] == DiagnosticStatus.ERROR


def test_waiting_for_a_bag_to_start_is_no_error(rig):
    waiting = rig.start(from_bag=True, silence_timeout=0.1, robot="bag")
    rig.wait(lambda: waiting.node._scans.silence() > 0.7)
    report = waiting.report(lambda _: not waiting._reports)
    assert (report["level"], report["message"][:11]) == (DiagnosticStatus.WARN, "Waiting for")
    assert "ERROR" not in rig.log
    rig.start(silence_timeout=0.1, robot="sensor")
    rig.wait_for_log("ERROR")


def paced(monkeypatch, interval, seconds=0.01, cpu_seconds=0.01):
    """After ten scans that are stamped 0.1 s apart. Also returns the clock, which can be set."""
    clock = [1.0]
    monkeypatch.setattr(pace_module, "time", type("Time", (), {"monotonic": lambda: clock[0]}))
    pace = Pace(lambda: None, "srko")
    for number in range(10):
        clock[0] += interval
        pace.note_scan(0.1 * number)
        pace.note_cost(seconds, cpu_seconds)
        pace.note_pose()
    return pace, clock


@pytest.mark.parametrize(
    ("interval", "seconds", "cpu_seconds", "cause"),
    [
        (0.1, 0.3, 0.3, "took 300 ms, and they are 100 ms apart. Take a faster kernel than 'srko'"),
        (0.1, 0.3, 0.06, "only 20% of a core"),
        (0.01, 0.02, 0.02, "raise queue_size"),
        (0.1, 0.02, 0.02, "piled up"),
    ],
)
def test_the_cause_of_dropped_scans(interval, seconds, cpu_seconds, cause, monkeypatch):
    text = paced(monkeypatch, interval, seconds, cpu_seconds)[0].cause_of_overload()
    assert cause in text and ("queue_size" in text) == ("queue_size" in cause)


@pytest.mark.parametrize(("interval", "limit"), [(0.1, 1.5), (2.0, 5.0)])
def test_a_slow_sensor_gets_more_time(interval, limit, monkeypatch):
    pace, clock = paced(monkeypatch, interval)
    clock[0] += limit - 0.1
    assert not pace.is_overdue()
    clock[0] += 0.2
    assert pace.is_overdue()


def test_the_receive_buffer_is_read_from_the_sockets_and_leaves_them_alone():
    with socket.socket(type=socket.SOCK_DGRAM) as own:
        own.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**30)  # the system cuts it down
        assert receive_buffer_size() == own.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        assert os.get_blocking(own.fileno())


def test_what_the_estimator_found_is_logged_once_and_shown(rig, scans, offline):
    health = Health(rig.peer.get_logger())
    findings, estimate = Findings(health, learns_elevation=True), offline(scans[:1])[0]
    for offset in (0.01, 0.21, 0.22):
        findings.note(replace(estimate, elevation_offset=offset, warnings=("Already deskewed",)))
    assert rig.log.count("Already deskewed") == rig.log.count("elevation") == 1
    assert "+0.21 degrees" in rig.log
    assert [fault.text for fault in health.take_snapshot().faults] == ["Already deskewed"]

    node = rig.start(elevation_offset="0.2")
    node.track(scans[0])
    report = node.report(lambda values: values["scans tracked"] == "1")
    assert np.isclose(float(report["elevation offset (deg)"]), 0.2)
