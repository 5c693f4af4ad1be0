"""`map` → `odom` on /tf, as REP 105 has it: from the `odom` → base that is there already."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp
from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.ros.mapping.inbox import BasePose
from adaptive_odom.ros.mapping.settings import MapSettings
from adaptive_odom.ros.mapping.tf_tree import TfTree, frames_of
from adaptive_odom.ros.messages import LATCHED, TFMessage, header_of, transform_message

DEPTH = 100
MOST_WAITING = 50  # poses whose time /tf has not reached
DISCOVERY_NS = 500_000_000  # of scans, before a link that has not come is taken to be absent
PATIENCE_NS = 2_000_000_000  # of scans, before a link that lags is reported
RIVAL_MEMORY = 5.0  # s
FENCE_NS = 1000  # more than a stamp loses as a float
REMEMBERED = 1000  # links that were sent


class Broadcaster:
    """Use it from the executor's thread."""

    def __init__(self, node: Any, settings: MapSettings) -> None:
        self._map_frame, self._invert_tf = settings.map_frame, settings.invert_tf
        self._ahead_ns = round(1e9 * settings.transform_tolerance)
        self._tree = TfTree(left_out=self._map_frame)
        self._waiting: deque[tuple[BasePose, Array]] = deque(maxlen=MOST_WAITING)
        self._sent: deque[int] = deque(maxlen=REMEMBERED)  # stamps
        self._first_ns: int | None = None
        # The newest pose, and the correction that /tf holds for it, if /tf follows the odometry.
        self._last: tuple[BasePose, Array] | None = None
        self._fault, self._child, self._rival = "", "", ("", 0.0)
        self._is_withdrawn, self._publisher = False, None
        if TFMessage and settings.tf_broadcast:
            self._publisher = node.create_publisher(TFMessage, "/tf", DEPTH)
            node.create_subscription(TFMessage, "/tf", self._on_moving, DEPTH)
            node.create_subscription(TFMessage, "/tf_static", self._on_static, LATCHED)
        elif settings.tf_broadcast:
            node.get_logger().warning("tf2_msgs is missing, so /tf is off")

    @property
    def fault(self) -> str:
        """What is wrong with /tf, or nothing."""
        rival, until = self._rival
        return self._fault or (rival if time.monotonic() < until else "")

    def add(self, pose: BasePose, T_map_odom: Array | None) -> None:
        """For every pose of the odometry, with its correction if one is known."""
        if self._first_ns is None or pose.stamp_ns < self._first_ns:
            self._first_ns = pose.stamp_ns
        if self._waiting and self._waiting[-1][0].track.origin != pose.track.origin:
            self._waiting.clear()
        if self._last:
            has_jumped = self._last[0].track.origin != pose.track.origin
            self._last = pose, self._bridge(*self._last, pose) if has_jumped else self._last[1]
        if self._map_frame in (pose.odom_frame, pose.base_frame):
            self._fault = f"map_frame '{self._map_frame}' is one of the odometry's frames too"
        elif T_map_odom is None:
            self._waiting.clear()
            self._fault, self._is_withdrawn = "", True
        else:
            self._waiting.append((pose, T_map_odom))
            self._send_newest()

    def _on_static(self, message: Any) -> None:
        self._tree.add(message.transforms, is_static=True)

    def _on_moving(self, message: Any) -> None:
        self._tree.add(message.transforms, is_static=False)
        for link in message.transforms:
            parent, child = frames_of(link)
            is_ours = (parent, child) == (self._map_frame, self._child)
            if is_ours and stamp_of(link) not in self._sent:
                text = f"Another node sends {parent} -> {child} too. Stop AMCL or slam_toolbox"
                self._rival = text, time.monotonic() + RIVAL_MEMORY
        if self._waiting:
            self._send_newest()

    def _send_newest(self) -> None:
        """Of the waiting poses, the newest whose time /tf has reached."""
        oldest, newest = self._waiting[0][0], self._waiting[-1][0]
        try:
            frame = self._fixed_frame(newest)
            for index in reversed(range(len(self._waiting))):
                if self._send(frame, *self._waiting[index]):
                    for _ in range(index + 1):
                        self._waiting.popleft()
                    self._fault, self._is_withdrawn = "", False
                    return
        except ValueError as error:
            self._waiting.clear()
            self._fault = f"No transform is sent, as {error}"
            return
        if newest.stamp_ns - oldest.stamp_ns > PATIENCE_NS or len(self._waiting) == MOST_WAITING:
            self._fault = (
                f"No transform is sent, as /tf has no {frame} -> {newest.base_frame} at the "
                "scans' stamps. Has its node stopped, or does it follow another clock?"
            )

    def _fixed_frame(self, pose: BasePose) -> str | None:
        if pose.odom_frame in self._tree.ancestors(pose.base_frame):
            return pose.odom_frame
        return self._tree.fixed_frame_of(pose.base_frame)

    def _send(self, frame: str | None, pose: BasePose, T_map_odom: Array) -> bool:
        is_settled = pose.stamp_ns - (self._first_ns or 0) >= DISCOVERY_NS
        has_parent = self._tree.has_parent(pose.odom_frame)
        if frame is None:  # the odometry's frame hangs below the base, or is not on /tf at all
            if not is_settled:
                return False
            links, is_own = {pose.odom_frame: T_map_odom}, has_parent
        else:
            if (T_frame_base := self._tree.lookup(frame, pose.base_frame, pose.stamp_ns)) is None:
                return False
            is_own = frame == pose.odom_frame and np.allclose(T_frame_base, pose.T_odom_base)
            links = {}
            if is_settled and not has_parent and not self._is_child_of(frame):
                links[pose.odom_frame] = T_map_odom  # so that its clouds can be seen in the map
            links[frame] = T_map_odom @ pose.T_odom_base @ invert(T_frame_base)
        self._last = (pose, T_map_odom) if is_own else None
        # After a gap, tf2 would glide over from the correction that was withdrawn.
        is_resumed = self._is_withdrawn and self._sent
        at_once = {pose.stamp_ns, *self._outstanding(pose.stamp_ns)} if is_resumed else None
        for stamps in filter(None, (at_once, {pose.stamp_ns + self._ahead_ns})):
            for link in links.items():
                self._publish(stamps, *link)
        return True

    def _bridge(self, last: BasePose, T_map_odom: Array, first: BasePose) -> Array:
        """The odometry has jumped under transforms that were dated ahead, and tf2 cannot forget.

        They are sent again, so that the base goes on from where it was. Returns their new value.
        """
        stamps = self._outstanding(first.stamp_ns)
        if not stamps or first.stamp_ns <= last.stamp_ns:
            return T_map_odom
        step = se3_exp(last.twist * (first.stamp_ns - last.stamp_ns) / 1e9)
        bridged: Array = T_map_odom @ last.T_odom_base @ step @ invert(first.T_odom_base)
        self._publish({first.stamp_ns, *stamps}, last.odom_frame, bridged)
        return bridged

    def _outstanding(self, now_ns: int) -> set[int]:
        """The stamps that override what was sent for later times.

        tf2 keeps an old transform beside the new, so each is fenced in on both sides.
        """
        sent = [ns for ns in self._sent if now_ns <= ns <= now_ns + self._ahead_ns]
        return {stamp_ns + shift for stamp_ns in sent for shift in (-FENCE_NS, 0, FENCE_NS)}

    def _is_child_of(self, frame: str) -> bool:
        """A frame has one parent, so the map goes below one that has a parent already."""
        return self._invert_tf or self._tree.has_parent(frame)

    def _publish(self, stamps: Iterable[int], frame: str, T_map_frame: Array) -> None:
        parent, child, pose = self._map_frame, frame, T_map_frame
        if self._is_child_of(frame):
            parent, child, pose = child, parent, invert(pose)
        links = [transform_message(header_of(ns, parent), child, pose) for ns in sorted(stamps)]
        self._sent.extend(map(stamp_of, links))
        self._child = child
        if self._publisher:
            self._publisher.publish(TFMessage(transforms=links))
