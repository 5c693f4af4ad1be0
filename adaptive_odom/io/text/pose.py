"""A pose as a user types it, for --initial-pose and the map node's initial_pose."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.reference.poses import ROTATION_TOLERANCE, from_angles, from_quaternions
from adaptive_odom.io.text.cells import NUMBER

FORMS = "x,y,yaw or x,y,z,yaw or x,y,z,roll,pitch,yaw or x,y,z,qx,qy,qz,qw"
DEGREES = re.compile(r"deg|°")


class TypedPose(NamedTuple):
    pose: Array  # (4, 4)
    has_height: bool


def parse_pose(text: str) -> TypedPose:
    """Metres and radians, between commas or blanks. An angle may end in `deg`."""
    words = re.split(r"\s*,\s*|\s+", re.sub(r"\s+(?=deg|°)", "", text.strip(" []()")))
    lengths = 2 if len(words) == 3 else 3
    if len(words) not in (3, 4, 6, 7):
        raise ValueError(f"a pose is {FORMS}, not '{text}'")
    pose = np.eye(4)
    pose[:lengths, 3] = [_number(word, text) for word in words[:lengths]]
    if len(words) == 7:
        quaternion = np.array([[_number(word, text) for word in words[3:]]])
        if abs(np.linalg.norm(quaternion) - 1) > ROTATION_TOLERANCE:
            raise ValueError(f"the pose '{text}' does not end in a unit quaternion")
        pose[:3, :3] = from_quaternions(quaternion)[0]
    else:
        angles = [0.0, 0.0, *(_angle(word, text) for word in words[lengths:])][-3:]
        pose[:3, :3] = from_angles(np.array([angles]))[0]
    return TypedPose(pose, lengths == 3)


def _number(word: str, text: str) -> float:
    if not (NUMBER.fullmatch(word) and abs(float(word)) < 1e9):
        raise ValueError(f"'{word}' in the pose '{text}' is not a number; a pose is {FORMS}")
    return float(word)


def _angle(word: str, text: str) -> float:
    angle = _number(DEGREES.sub("", word), text)
    if DEGREES.search(word):
        return math.radians(angle)
    if abs(angle) > 2 * math.pi + ROTATION_TOLERANCE:
        raise ValueError(
            f"angles are in radians: in the pose '{text}', write {word}deg for degrees"
        )
    return angle
