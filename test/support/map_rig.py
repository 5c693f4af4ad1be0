"""A real map node, to which the rig's peer plays the odometry."""

import functools

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from adaptive_odom.io.frames import transform_of
from adaptive_odom.ros.mapping.node import MapNode
from adaptive_odom.ros.messages import LATCHED, TFMessage, cloud_message, header_of, pose_message
from adaptive_odom.ros.scan_status import ScanStatus, status_message

IDENTITY, POSE = np.eye(4), "adaptive_odom_map/pose"
TF_REMAPS = ("-r", "/tf:=map_tf", "-r", "/tf_static:=map_tf_static")
PRIVATE = ("-r", "/diagnostics:=map_diagnostics", *TF_REMAPS)


def make_node(rig, *arguments, **settings):
    return MapNode(
        namespace=rig.namespace,
        context=rig.executor.context,
        cli_args=["--ros-args", *PRIVATE, *arguments],
        parameter_overrides=[Parameter(name, value=value) for name, value in settings.items()],
    )


class Mapping:
    """A map node, and a peer that listens to it."""

    def __init__(self, rig, *arguments, **settings):
        self.rig, self.node, self._publishers = rig, make_node(rig, *arguments, **settings), {}
        rig.executor.add_node(self.node)
        self.poses = self.listen(PoseStamped, POSE)
        self._reports = self.listen(DiagnosticArray, "map_diagnostics")

    def listen(self, message_type, topic, listeners=1):
        messages, name = [], f"{self.rig.namespace}/{topic}"
        (publisher,) = [p for p in self.node.publishers if p.topic_name == name]
        self.rig.peer.create_subscription(message_type, topic, messages.append, 1000)
        self.rig.wait(lambda: publisher.get_subscription_count() >= listeners)
        self.rig.wait(lambda: self.rig.peer.count_publishers(name))
        return messages

    def latched(self, message_type, topic):
        """What a subscriber that comes late gets first."""
        messages = []
        subscription = self.rig.peer.create_subscription(
            message_type, topic, messages.append, LATCHED
        )
        self.rig.wait(lambda: messages)
        self.rig.peer.destroy_subscription(subscription)
        return messages[0]

    def send(self, topic, message):
        if topic not in self._publishers:
            name = f"{self.rig.namespace}/{topic}"
            others = self.node.count_publishers(name)
            publisher = self.rig.peer.create_publisher(type(message), topic, LATCHED)
            listeners = self.node.count_subscribers(name)
            self.rig.wait(lambda: publisher.get_subscription_count() >= listeners)
            self.rig.wait(lambda: self.node.count_publishers(name) > others)
            self._publishers[topic] = publisher
        self._publishers[topic].publish(message)

    def feed(self, scans, epoch=0, frame="odom", T_sensor_base=IDENTITY, speed=0.0, links=None):
        """What an odometry node sends for these scans, each once the last is done.

        `links` makes what is on /tf at a scan.
        """
        for scan in scans:
            header, taken = header_of(scan.stamp_ns, frame), self.node._done
            odometry = Odometry(header=header, child_frame_id="base_link")
            odometry.pose.pose = pose_message(scan.pose @ T_sensor_base)
            odometry.twist.twist.linear.x = speed
            origins = () if scan.origins is None else tuple((1, row) for row in scan.origins)
            status = ScanStatus(scan.stamp_ns, scan.status, epoch, scan.pose, origins)
            self.send("adaptive_odom/odom", odometry)
            if links:
                self.send("map_tf", TFMessage(transforms=links(scan)))
            self.send("adaptive_odom/deskewed_points", cloud_message(header, scan.points))
            self.send("adaptive_odom/status", status_message(status, frame))
            self.rig.wait(lambda taken=taken: self.node._done > taken)

    def close(self):
        """As at Ctrl-C, on the thread that spins it."""
        self.rig.wait(self.rig.executor.create_task(self._close).done)
        for publisher in self._publishers.values():
            self.rig.peer.destroy_publisher(publisher)
        self.rig.wait(lambda: not self.rig.peer.count_publishers(f"{self.rig.namespace}/{POSE}"))

    def _close(self):
        self.rig.executor.remove_node(self.node)
        self.node.destroy_node()

    def wait_for_odometry(self, odometry):
        """Until a real odometry node has found this one."""
        wanted = ("/status", "/deskewed_points")
        publishers = [p for p in odometry.node.publishers if p.topic_name.endswith(wanted)]
        self.rig.wait(lambda: all(p.get_subscription_count() for p in publishers))

    def wait_for_report(self, text):
        self._reports.clear()
        found = self.rig.wait(lambda: [r for r in self._reports if text in r.status[0].message])
        return found[0].status[0]

    @functools.cached_property
    def _client(self):
        client = self.rig.peer.create_client(Trigger, "adaptive_odom_map/save_map")
        self.rig.wait(client.service_is_ready)
        # An answer to a client that the node has not discovered is lost.
        peer = ("peer", self.rig.namespace)
        self.rig.wait(lambda: peer in self.node.get_node_names_and_namespaces())
        self.rig.wait(lambda: self.node.get_client_names_and_types_by_node(*peer))
        return client

    def save(self):
        return self.rig.wait(self._client.call_async(Trigger.Request()).result)


def matrix_of(message):
    return transform_of(message.pose.position, message.pose.orientation)
