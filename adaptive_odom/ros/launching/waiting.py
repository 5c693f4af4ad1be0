"""Holds the player back until all who need a bag's first scan listen."""

from __future__ import annotations

import os
import posixpath

import rclpy
from launch import Action, LaunchContext
from launch.actions import OpaqueFunction, TimerAction
from launch_ros.actions import Node

POLLING_PERIOD = 0.25  # s


def once_heard(listeners: dict[str, Node], action: Action) -> Action:
    """Starts the action when each listener has subscribed to its topic, or has ended."""
    if not listeners:
        return action
    # launch_ros has a node for this, but its thread keeps launch alive after a double Ctrl-C.
    ros = rclpy.Context()
    ros.init(args=[])
    observer = rclpy.create_node(f"_launch_{os.getpid()}", context=ros)

    def is_ready(topic: str, listener: Node) -> bool:
        found = observer.get_subscriptions_info_by_topic(topic)
        names = [posixpath.join(entry.node_namespace, entry.node_name) for entry in found]
        # The dashboard listens on a node whose name extends rqt's.
        heard = any(name.startswith(listener.node_name) for name in names)
        return heard or listener.return_code is not None

    def poll(context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if not all(is_ready(*entry) for entry in listeners.items()):
            return [TimerAction(period=POLLING_PERIOD, actions=[OpaqueFunction(function=poll)])]
        observer.destroy_node()
        ros.shutdown()
        return [action]

    return OpaqueFunction(function=poll)
