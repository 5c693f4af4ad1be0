"""Real nodes on real DDS, and a peer that talks to them. Waits are for conditions, not times."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from adaptive_odom.io.frames import transform_of
from adaptive_odom.ros.messages import scan_message
from adaptive_odom.ros.node import OdometryNode

PATIENCE = 90
# Several threads add up in any order, and one rounding can change which points are matched.
REPEATABLE = {"device": "cpu", "threads": 1}
_numbers = itertools.count()


def pose_of(odometry):
    return transform_of(odometry.pose.pose.position, odometry.pose.pose.orientation)


def stamp_of(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def end_of(scan):
    return scan.stamp_ns + round(float(scan.point_times.max()) * 1e9)


def assert_same_poses(odometry, estimates, tolerance=1e-6):
    expected = [estimate.pose for estimate in estimates]
    np.testing.assert_allclose([pose_of(message) for message in odometry], expected, atol=tolerance)


class Rig:
    """The nodes share an executor on a thread. The peer spins whenever the test waits."""

    def __init__(self, node_context, peer_context):
        self.namespace = f"/test_{os.getpid()}_{next(_numbers)}"
        self.peer = rclpy.create_node("peer", namespace=self.namespace, context=peer_context)
        self._peer_executor = SingleThreadedExecutor(context=peer_context)
        self._peer_executor.add_node(self.peer)
        self.executor = SingleThreadedExecutor(context=node_context)
        self._closing = False
        self._processes = []
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self):
        while not self._closing:
            self.executor.spin_once()

    def close(self):
        for process in self._processes:
            self.interrupt(process)
        alive, self._closing = self._thread.is_alive(), True
        self.executor.create_task(lambda: None)
        self._thread.join()
        for node in [*self.executor.get_nodes(), self.peer]:
            node.destroy_node()
        self.executor.shutdown()
        self._peer_executor.shutdown()
        assert alive, "the nodes' executor died"

    @property
    def log(self):
        """All that the test has printed, from the files that `capfd` puts behind the streams.

        `capfd.readouterr` empties them as it reads, and loses a line that is written meanwhile.
        """
        streams = (os.pread(stream, os.fstat(stream).st_size, 0) for stream in (1, 2))
        return b"".join(streams).decode(errors="replace")

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline and self._thread.is_alive(), self.log
            assert not any(process.poll() for process in self._processes), self.log
            self._peer_executor.spin_once(timeout_sec=0.01)
        return result

    def wait_for_log(self, text):
        self.wait(lambda: text in self.log)

    def spawn(self, *arguments, **options):
        """Run Python in another process, which writes to the rig's log."""
        self._processes.append(subprocess.Popen([sys.executable, *map(str, arguments)], **options))
        return self._processes[-1]

    def spawn_node(self, *arguments, program=("-m", "adaptive_odom.ros"), **options):
        namespace = f"__ns:={self.namespace}"
        return self.spawn(*program, "--ros-args", "-r", namespace, *arguments, **options)

    def interrupt(self, process):
        """Press Ctrl-C, and return the exit status."""
        process.send_signal(signal.SIGINT)
        try:
            return process.wait(PATIENCE)
        finally:
            process.kill()

    def forget(self, process):
        """One that has ended as the test meant it to, with a status other than 0."""
        self._processes.remove(process)

    def hear(self, message_type, topic):
        """A list that fills with the messages of a topic in another process."""
        messages, reports = [], []
        name = self.peer.create_subscription(message_type, topic, messages.append, 100).topic_name
        self.wait(lambda: self.peer.count_publishers(name))
        # Once a later subscription gets a message, the node has found this one too.
        self.peer.create_subscription(DiagnosticArray, "/diagnostics", reports.append, 1)
        self.wait(lambda: reports)
        return messages

    def feed(self, scans):
        """Send scans to a node in another process. Returns its odometry, once there is some."""
        publisher = self.peer.create_publisher(PointCloud2, "points", 100)
        odometry = self.hear(Odometry, "adaptive_odom/odom")
        self.wait(publisher.get_subscription_count)
        for scan in scans:
            publisher.publish(scan_message(scan))
        return self.wait(lambda: odometry)

    def start(self, *arguments, robot="", overdue_age=3600.0, **settings):
        """A node in this process, whose diagnostics share their topic with no other's."""
        # A busy machine is no silent sensor.
        settings = {**REPEATABLE, "silence_timeout": 3600.0, **settings}
        node = OdometryNode(
            namespace=f"{self.namespace}/{robot}".rstrip("/"),
            context=self.executor.context,
            cli_args=["--ros-args", "-r", "/diagnostics:=diagnostics", *arguments],
            parameter_overrides=[Parameter(name, value=value) for name, value in settings.items()],
        )
        node._pipeline.pace.overdue_age = overdue_age
        self.executor.add_node(node)
        return Handle(self, node)


class Handle:
    """One node, as the peer sees it."""

    def __init__(self, rig, node):
        self.rig, self.node, self.name = rig, node, node.get_fully_qualified_name()
        self.odometry = self.listen(Odometry, "~/odom")
        self._reports = self.listen(DiagnosticArray, "/diagnostics")
        self.scans, self._clients = None, {}

    def listen(self, message_type, topic):
        """A list that fills with the messages of a topic that nobody else listens to."""
        topic, messages, peer = self.node.resolve_topic_name(topic), [], self.rig.peer
        (publisher,) = [p for p in self.node.publishers if p.topic_name == topic]
        peer.create_subscription(message_type, topic, messages.append, 100)
        self.rig.wait(publisher.get_subscription_count)
        self.rig.wait(lambda: peer.count_publishers(topic))
        return messages

    def connect(self, message_type=PointCloud2, topic="points", qos=100):
        """A publisher that the node has matched."""
        topic = self.node.resolve_topic_name(topic)
        publisher = self.rig.peer.create_publisher(message_type, topic, qos)
        self.rig.wait(publisher.get_subscription_count)
        self.rig.wait(lambda: self.node.count_publishers(topic))
        return publisher

    def send(self, *scans):
        """Publish scans or ready messages, and wait for nothing."""
        self.scans = self.scans or self.connect()
        for scan in scans:
            self.scans.publish(scan if hasattr(scan, "header") else scan_message(scan))

    def track(self, *scans):
        """Publish each scan once the last has its pose. Returns their odometry."""
        for scan in scans:
            count = len(self.odometry)
            self.send(scan)
            self.rig.wait(lambda count=count: len(self.odometry) > count)
        return self.odometry[-len(scans) :]

    def hold_up(self):
        """Keep the estimator's thread busy, as a slow scan does, until the event is set."""
        release = threading.Event()
        self.node._worker.interject(lambda: release.wait(PATIENCE))
        return release

    def wait_for_mount(self, *frames):
        """Until the node knows the static parent of each frame."""
        self.rig.wait(lambda: self.node._tracker.frames.links.keys() >= set(frames))

    def call(self, service_type, name, **request):
        if name not in self._clients:
            self._clients[name] = self.rig.peer.create_client(service_type, f"{self.name}/{name}")
            self.rig.wait(self._clients[name].service_is_ready)
            # An answer to a client that the node has not discovered is lost.
            self.rig.wait(lambda: f"{self.name}/{name}" in self._discovered_clients())
        answer = self._clients[name].call_async(service_type.Request(**request))
        return self.rig.wait(answer.result)

    def _discovered_clients(self):
        peer = ("peer", self.rig.namespace)
        known = peer in self.node.get_node_names_and_namespaces()
        return dict(self.node.get_client_names_and_types_by_node(*peer)) if known else {}

    def trigger(self, name):
        return self.call(Trigger, name)

    def set(self, name, value):
        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, "set_parameters", parameters=[parameter]).results[0]

    def get(self, name):
        return self.call(GetParameters, "get_parameters", names=[name]).values[0]

    def report(self, condition):
        """The first unread diagnostics that meet the condition, as a dictionary."""

        def match():
            while self._reports:
                (status,) = self._reports.pop(0).status
                assert status.name == f"{self.name[1:]}: odometry"
                values = {"level": status.level, "message": status.message}
                values |= {entry.key: entry.value for entry in status.values}
                if condition(values):
                    return values

        return self.rig.wait(match)
