"""A subscription with a thread of its own, for messages that come hundreds of times a second.

An executor rebuilds its wait set, for all of a node's entities and in Python, for each message.
This thread waits on one subscription, as `rclpy.wait_for_message` does. Waking it is most of what
a message still costs, so while nothing is waiting for them it takes messages in batches.
"""

from __future__ import annotations

import atexit
import threading
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation

from adaptive_odom.ros.graph import Link

DEPTH = 2000  # messages: the seconds for which a busy computer may hold the thread up
BATCH_TIME = 0.02  # s; less than the time between two scans
LONGEST_WAIT_NS = 500_000_000  # so that the thread notices when ROS has been shut down


class _Unattended(CallbackGroup):
    """Executors leave its entities alone."""

    def can_execute(self, entity: Any) -> bool:
        return False

    def beginning_execution(self, entity: Any) -> bool:
        return False

    def ending_execution(self, entity: Any) -> None:
        pass


class Intake:
    """Without `hurry`, or while it is set, each message is handed on as it comes."""

    def __init__(
        self,
        node: Any,
        link: Link,
        on_message: Callable[[Any], None],
        on_failure: Callable[[str], None],
        hurry: threading.Event | None,
        raw: bool,
    ) -> None:
        self._node, self._on_message, self._on_failure = node, on_message, on_failure
        group = _Unattended()
        self._subscription = link.subscribe(node, on_message, DEPTH, raw=raw, callback_group=group)
        self._waker = node.create_guard_condition(lambda: None, group)
        self._hurry, self._stopping = hurry, False
        self._thread = threading.Thread(target=self._run, name=link.topic, daemon=True)
        self._thread.start()
        atexit.register(self._stop)  # a thread that wakes in rclpy as Python exits aborts it

    def close(self) -> None:
        atexit.unregister(self._stop)
        self._stop()
        self._node.destroy_subscription(self._subscription)
        self._node.destroy_guard_condition(self._waker)

    def _stop(self) -> None:
        self._stopping = True
        self._waker.trigger()
        self._thread.join()

    def _run(self) -> None:
        context, subscription, waker = self._node.context, self._subscription, self._waker
        with context.handle, subscription.handle, waker.handle:
            wait_set = rclpy_implementation.WaitSet(1, 1, 0, 0, 0, 0, context.handle)
            while not self._stopping and context.ok():
                wait_set.clear_entities()
                wait_set.add_subscription(subscription.handle)
                wait_set.add_guard_condition(waker.handle)
                wait_set.wait(LONGEST_WAIT_NS)
                try:
                    self._take_all()
                except Exception:  # the next message may fare better
                    self._on_failure(traceback.format_exc())
                if self._hurry and not self._hurry.is_set():
                    self._hurry.wait(BATCH_TIME)

    def _take_all(self) -> None:
        subscription = self._subscription
        take, message_type = subscription.handle.take_message, subscription.msg_type
        while not self._stopping and (taken := take(message_type, subscription.raw)):
            self._on_message(taken[0])
