"""The robot's transforms, as /tf and /tf_static have told them. It needs no ROS."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp, se3_log
from adaptive_odom.io.frames import transform_of
from adaptive_odom.io.ros_messages import stamp_of

HISTORY = 2000  # transforms of each link: ten seconds at 200 Hz


@dataclass
class _Link:
    """It keeps the messages as they came, since few of a robot's links are ever looked up."""

    parent: str
    is_static: bool
    stamps: deque[int] = field(default_factory=lambda: deque(maxlen=HISTORY))
    transforms: deque[Any] = field(default_factory=lambda: deque(maxlen=HISTORY))

    def at(self, stamp_ns: int) -> Array | None:
        if self.is_static:
            return self._matrix(-1)
        later = bisect_left(self.stamps, stamp_ns)
        if later < len(self.stamps) and self.stamps[later] == stamp_ns:
            return self._matrix(later)
        if not 0 < later < len(self.stamps):
            return None
        before, after = self.stamps[later - 1], self.stamps[later]
        start = self._matrix(later - 1)
        step = se3_log(invert(start) @ self._matrix(later))
        pose: Array = start @ se3_exp(step * ((stamp_ns - before) / (after - before)))
        return pose

    def _matrix(self, index: int) -> Array:
        return transform_of(self.transforms[index].translation, self.transforms[index].rotation)


class TfTree:
    """Links to and from `left_out` are not kept."""

    def __init__(self, left_out: str) -> None:
        self._left_out = left_out
        self._links: dict[str, _Link] = {}  # by child

    def add(self, transforms: Iterable[Any], is_static: bool) -> None:
        """Take in the `transforms` of a TFMessage."""
        for message in transforms:
            parent, child = frames_of(message)
            if self._left_out in (parent, child):
                continue
            link, stamp_ns = self._links.get(child), stamp_of(message)
            if link is None or (link.parent, link.is_static) != (parent, is_static):
                link = self._links[child] = _Link(parent, is_static)
            while link.stamps and link.stamps[-1] >= stamp_ns:  # a bag that loops
                link.stamps.pop()
                link.transforms.pop()
            link.stamps.append(stamp_ns)
            link.transforms.append(message.transform)

    def has_parent(self, frame: str) -> bool:
        return frame in self._links

    def ancestors(self, frame: str) -> list[str]:
        """The nearest first. ValueError if they form a loop."""
        chain = [frame]
        while link := self._links.get(chain[-1]):
            if link.parent in chain:
                raise ValueError(f"/tf has a loop: {' -> '.join([link.parent, *chain[::-1]])}")
            chain.append(link.parent)
        return chain[1:]

    def fixed_frame_of(self, frame: str) -> str | None:
        """The parent of the highest moving link above the frame: REP 105's `odom`."""
        chain = [frame, *self.ancestors(frame)][:-1]
        moving = [self._links[child].parent for child in chain if not self._links[child].is_static]
        return moving[-1] if moving else None

    def lookup(self, ancestor: str, frame: str, stamp_ns: int) -> Array | None:
        """T_ancestor_frame, or None if a link is not known at that time.

        ValueError if a message holds no pose.
        """
        pose = np.eye(4)
        while frame != ancestor:
            link = self._links[frame]
            if (step := link.at(stamp_ns)) is None:
                return None
            pose, frame = step @ pose, link.parent
        return pose


def frames_of(transform: Any) -> tuple[str, str]:
    """A TransformStamped's parent and child."""
    return transform.header.frame_id.lstrip("/"), transform.child_frame_id.lstrip("/")
