"""The words of a column's name, however they are joined, and the words that have a meaning here."""

from __future__ import annotations

import functools
import re


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


POSITION = _set("pos position positions trans translation point points loc location coord coords")
POSITION |= _set("coordinate coordinates")
ORIENTATION = _set("quat quaternion ori orient orientation rot rotation att attitude")
ANGLE = _set("ang angle angles euler")
GYRO = _set("gyr gyro gyros gyroscope omega angular rate")
SPEED = _set("vel velocity speed twist")
ACCELERATION = _set("acc accl accel acceleration accelerometer")
TIME = _set("time times stamp stamps timestamp timestamps date datetime")
# With one of these, a column says something about a quantity, and is not that quantity.
DERIVED = _set(
    "err error errors std stddev stdev dev sd sigma var variance cov covariance rms accuracy "
    "uncertainty noise bias residual delta diff difference offset duration period interval "
    "latency delay exposure mag magnetic magnetometer normal normals gravity"
)
QUANTITIES = POSITION | ORIENTATION | ANGLE | GYRO | SPEED | ACCELERATION | TIME | DERIVED
FILLERS = _set(
    "field fields pose transform transforms data msg value header axis linear lin xyz scalar"
)
# These say whose a quantity is, or in which frame. So they are known not to be its unit.
QUALIFIERS = _set(
    "gt ground truth groundtruth true ref reference actual measured meas est estimate estimated "
    "raw filtered calibrated corrected world map odom global local body base link sensor frame "
    "imu lidar gps gnss rtk ins mocap utm enu ned ecef wgs msl ellipsoid ellipsoidal w b east "
    "north up down forward left right utc unix posix epoch since start relative rel elapsed ros "
    "sim system float double int uint robot vehicle device camera cam vicon leica out"
)
AXES = "xyzw"

_CAMEL = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_TOKEN = re.compile(r"[^\W\d_]+|\d+|°")
_LONG = "|".join(sorted(QUANTITIES | _set("linear lin roll pitch yaw"), key=len, reverse=True))
_UNIT = "[kcmu]?m|ft|deg|rad|[mnu]?s(?:ecs?)?|dps"
_GLUED = re.compile(f"(.*?)((?:{_LONG})+)([{AXES}]?)({_UNIT})?")
_ANGULAR = re.compile(r"\b(ang|rot|rotation) (vel|velocity|speed)\b")
_AXIS_AND_UNIT = re.compile("([xyz])(mm|cm|km|ft)")


@functools.lru_cache(maxsize=1024)
def words_of(name: str) -> tuple[str, ...]:
    """In lower case. `AccX`, `acc_x`, `ACC X` and `accx` all give ("acc", "x")."""
    words: list[str] = []
    for token in _TOKEN.findall(name):
        words += (word for part in _CAMEL.split(token) for word in _unglued(part.lower()))
    if not set(words) & set(AXES[:3]):  # a symbol and its axis, as in qx
        pairs = (word if len(word) == 2 and word[1] in AXES else [word] for word in words)
        words = [word for pair in pairs for word in pair]
    return tuple(_ANGULAR.sub("angular", " ".join(words)).split())


def _unglued(token: str) -> list[str]:
    if token in QUALIFIERS or token in FILLERS:
        return [token]
    if short := _AXIS_AND_UNIT.fullmatch(token):
        return list(short.groups())
    if not (glued := _GLUED.fullmatch(token)):
        return [token]
    before, known, axis, unit = glued.groups()
    if len(before) > 1 and known in DERIVED and not axis:  # "platforms" ends in no "rms"
        return [token]
    return [word for word in (before, *re.findall(_LONG, known), axis, unit) if word]
