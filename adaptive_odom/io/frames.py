"""Where a sensor is mounted: the tree of static transforms, from /tf_static or from a bag."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array, invert, transform_from


def transform_of(position: Any, orientation: Any) -> Array:
    """The transform in a message's vector and quaternion; ValueError if they describe none."""
    translation = np.array([position.x, position.y, position.z])
    quaternion = np.array([orientation.x, orientation.y, orientation.z, orientation.w])
    if not (np.all(np.abs(translation) < 1e9) and 1e-6 < np.abs(quaternion).max() < 1e6):
        raise ValueError(
            f"position {translation.tolist()} and quaternion {quaternion.tolist()} are no pose"
        )
    return transform_from(translation, quaternion)


class StaticFrames:
    def __init__(self) -> None:
        self.links: dict[str, tuple[str, Array]] = {}  # child: (parent, T_parent_child)

    def add(self, transforms: Iterable[Any]) -> list[str]:
        """Take in the `transforms` of a TFMessage. Returns a line on each that was refused."""
        refused = []
        for link in transforms:
            parent, child = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
            try:
                T_parent_child = transform_of(link.transform.translation, link.transform.rotation)
            except ValueError as error:
                refused.append(f"Ignoring the static transform {parent} -> {child}: {error}")
            else:
                self.links[child] = (parent, T_parent_child)
        return refused

    def lookup(self, target: str, source: str) -> Array | None:
        """T_target_source, or None if no chain joins the two frames."""
        above_target = self._ancestors(target)
        for frame, T_frame_source in self._ancestors(source).items():
            if frame in above_target:
                T_target_source: Array = invert(above_target[frame]) @ T_frame_source
                return T_target_source
        return None

    def names(self) -> list[str]:
        return sorted({*self.links, *(parent for parent, _ in self.links.values())})

    def _ancestors(self, frame: str) -> dict[str, Array]:
        """T_ancestor_frame for the frame itself and all above it, nearest first."""
        frame = frame.lstrip("/")
        found = {frame: np.eye(4)}
        while frame in self.links and self.links[frame][0] not in found:  # a loop ends here
            parent, T_parent_frame = self.links[frame]
            found[parent] = T_parent_frame @ found[frame]
            frame = parent
        return found
