"""What a column's name says about time."""

from __future__ import annotations

from typing import NamedTuple

from adaptive_odom.io.text.units import NANOSECONDS
from adaptive_odom.io.text.words import AXES, FILLERS, QUALIFIERS, QUANTITIES, TIME, words_of

SYMBOLS = {"t", "ts"}
HEADER_STAMP, EXACT, SHORT, QUALIFIED = range(4)  # as header.stamp; time; t or sec; gps_time


class TimeName(NamedTuple):
    rank: int
    unit: int | None  # in ns


def time_name(name: str) -> TimeName | None:
    """None if it names something else, such as `exposure_time`, `t_x` or `sector`."""
    all_words = words_of(name)
    words = [word for word in all_words if word not in FILLERS]
    if set(words) & ((QUANTITIES - TIME) | set(AXES[:3])) or "per" in words:
        return None
    is_named = bool(set(words) & TIME)
    rest = [word for word in words if word not in TIME and word not in SYMBOLS]
    has_symbol = not is_named and len(rest) < len(words)
    for start in range(len(rest) + 1):
        if unit := NANOSECONDS.factor(rest[start:]):
            break
    qualifiers = rest[:start]
    if not (is_named or has_symbol):
        # A unit alone names a time, but not h, and not the s of speed_m_s.
        is_spelt_out = "sec" in "".join(rest[start:]) and set(qualifiers) <= QUALIFIERS
        if not (unit and unit <= 1e9 and (is_spelt_out or not qualifiers)):
            return None
    if has_symbol and not set(qualifiers) <= QUALIFIERS:
        return None
    rank = QUALIFIED if qualifiers else EXACT if is_named else SHORT
    # `rostopic echo -p` puts the time of arrival before the message's own stamp.
    is_stamp = "header" in all_words and "stamp" in words
    return TimeName(HEADER_STAMP if is_stamp else rank, int(unit) if unit else None)


def unit_in_brackets(text: str) -> int | None:
    """As in "s since 1970". Raises KeyError if it states something else, such as ticks."""
    words = words_of(text)
    for start, word in enumerate(words):
        for end in (start + 2, start + 1):
            if unit := NANOSECONDS.factor(words[start:end]):
                return int(unit)
        is_size_in_bits = word in ("32", "64") and start > 0
        if not (word in QUALIFIERS or word in TIME or word == "in" or is_size_in_bits):
            raise KeyError(text)
    return None
