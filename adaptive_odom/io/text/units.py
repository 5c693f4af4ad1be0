"""The units that a header may state. Each is spelt as its words, joined: m/s^2 is "ms2"."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

STANDARD_GRAVITY = 9.80665  # m/s²
DEGREE = math.pi / 180


class Units(NamedTuple):
    factors: Mapping[str, float]  # to the SI unit
    usual: str  # for messages

    def factor(self, words: Sequence[str]) -> float | None:
        """None unless all the words together are one of these units."""
        words = words[1:] if len(words) > 1 and words[0] == "in" else words
        spelt = "".join(word for word in words if word != "per")
        return self.factors.get(spelt.replace("μ", "u"))


def _spelt(factors: dict[str, float]) -> dict[str, float]:
    """Keys hold several spellings. Those of three letters and more may be plural."""
    single = {word: factor for words, factor in factors.items() for word in words.split()}
    return {f"{word}s": factor for word, factor in single.items() if len(word) > 2} | single


def _per(above: Mapping[str, float], below: dict[str, float]) -> dict[str, float]:
    pairs = ((word, factor) for words, factor in below.items() for word in words.split())
    return {top + word: size / factor for word, factor in pairs for top, size in above.items()}


_METRES = _spelt(
    {
        "m meter metre": 1.0,
        "km kilometer kilometre": 1e3,
        "dm decimeter decimetre": 0.1,
        "cm centimeter centimetre": 1e-2,
        "mm millimeter millimetre": 1e-3,
        "um micron micrometer micrometre": 1e-6,
        "ft foot feet": 0.3048,
        "usft ftus usfeet ussurveyfoot ussurveyfeet": 1200 / 3937,
        "in inch inches": 0.0254,
        "yd yard": 0.9144,
    }
)
_RADIANS = _spelt(
    {
        "rad radian": 1.0,
        "mrad milliradian": 1e-3,
        "deg degree °": DEGREE,
        "cdeg centidegree": DEGREE / 100,
        "mdeg millidegree": DEGREE / 1000,
        "gon": DEGREE * 0.9,
    }
)
_PER_SECOND = "s s1 ps sec sec1 second"
_PER_SECOND_SQUARED = "s2 ss ps2 pss sec2 secsec second2"

LENGTHS = Units(_METRES, "m, mm, cm, km, ft or in")
ANGLES = Units(_RADIANS, "rad or deg")
RATES = Units(
    _RADIANS  # as in PX4's gyro_rad
    | _per(_RADIANS, {_PER_SECOND: 1.0, "h hr": 3600.0})
    | {"rps": 1.0, "dps": DEGREE, "mdps": DEGREE / 1000, "rpm": math.tau / 60},
    "rad/s or deg/s",
)
ACCELERATIONS = Units(
    _per(_METRES, {_PER_SECOND_SQUARED: 1.0})
    | {"g": STANDARD_GRAVITY, "gs": STANDARD_GRAVITY, "mg": STANDARD_GRAVITY / 1000},
    "m/s^2, g or mg",
)
NANOSECONDS = Units(
    _spelt(
        {
            "h hr hour": 3600e9,
            "min minute": 60e9,
            "s sec second": 1e9,
            "ms msec milli millisec millisecond": 1e6,
            "us usec micro microsec microsecond": 1e3,
            "ns nsec nano nanosec nanosecond": 1.0,
        }
    ),
    "s, ms, us or ns",
)
