"""The names under which positions and orientations stand in tables."""

from __future__ import annotations

from adaptive_odom.io.text import words
from adaptive_odom.io.text.columns import Vector
from adaptive_odom.io.text.units import ANGLES, LENGTHS

_POSITION = words.POSITION | {"p", "t"}
_QUATERNION = words.ORIENTATION | {"q", "r"}
_EAST_NORTH, _UP = "east|easting north|northing", "up|alt|altitude|height|elevation|elev|z"


def _position(axes: str, may_be_bare: bool = True) -> Vector:
    return Vector("position", axes, LENGTHS, _POSITION, may_be_bare=may_be_bare)


def _angles(axes: str) -> Vector:
    return Vector("orientation", axes, ANGLES, words.ORIENTATION | words.ANGLE, may_be_bare=True)


IN_SPACE = (
    _position("x y z"),
    _position("0 1 2", may_be_bare=False)._replace(marks=words.POSITION | {"p"}),
    _position(f"{_EAST_NORTH} {_UP}"),
    _position("north|northing east|easting down"),
)
GEODETIC = _position("lat|latitude lon|long|lng|longitude")._replace(units=ANGLES)
IN_PLANE = (_position(_EAST_NORTH), GEODETIC, _position("x y"))
HEIGHT = _position(_UP)._replace(title="height")
ORIENTATIONS = (
    Vector("orientation", "x y z w", None, _QUATERNION),
    Vector("orientation", "1 2 3 0", None, _QUATERNION - {"r"}),
    _angles("roll pitch yaw"),
)
YAW = _angles("yaw|theta")
