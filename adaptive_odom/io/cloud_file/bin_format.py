"""The `bin_format` setting: what the bytes of a row in a .bin scan are."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.layout import CloudError

PRESETS = {
    "kitti": "x,y,z,intensity",
    "nuscenes": "x,y,z,intensity,ring",
    "boreas": "x,y,z,intensity,ring,time",
    "nclt": "x:uint16*0.005-100,y,z,intensity:uint8,ring",
}
TYPE = r"float(?:16|32|64)|u?int(?:8|16|32|64)|[<>]?(?:f[248]|[iu][1248])"
FIELD = re.compile(rf"(\w+)(?::({TYPE})(?:\*(\d*\.?\d+))?([-+]\d*\.?\d+)?)?")
HOW = (
    "list a row's fields, as in x,y,z,intensity,ring:uint16,time:float64, where a field without "
    f"a type has the one before it, or float32; or give one of {', '.join(PRESETS)}"
)


@dataclass(frozen=True)
class RowFormat:
    record: np.dtype[Any]
    text: str  # as `bin_format` would say it
    scales: dict[str, tuple[float, float]] = field(default_factory=dict)  # factor and offset

    def records(self, data: bytes) -> Array:
        if len(data) % self.record.itemsize:
            raise CloudError(
                f"its {len(data)} bytes are not whole rows of {self.record.itemsize} bytes "
                f"(bin_format {self.text})"
            )
        stored = np.frombuffer(data, self.record)
        if not self.scales:
            return stored
        names = self.record.names or ()
        records = np.empty(
            len(stored), [(n, "f8" if n in self.scales else self.record[n]) for n in names]
        )
        for name in names:
            factor, offset = self.scales.get(name, (1, 0))
            records[name] = stored[name].astype(records.dtype[name]) * factor + offset
        return records


def parse_bin_format(text: str) -> RowFormat:
    """Fields named `_` are skipped. `*0.01` or `*0.005-100` after a type turns it into metres."""
    plain = re.sub(r" ?([:*]) ?", r"\1", text.strip().lower())
    members: dict[str, tuple[np.dtype[Any], int]] = {}
    scales, size = {}, 0
    kind, scale = np.dtype("<f4"), (1.0, 0.0)
    for word in re.split(r"[,;\s]+", PRESETS.get(plain, plain)):
        match = FIELD.fullmatch(word)
        if not match or match[1] in members:
            raise ValueError(f"bin_format cannot have '{word}' there: {HOW}")
        if match[2]:
            kind, scale = np.dtype(match[2]), (float(match[3] or 1), float(match[4] or 0))
        if match[1] != "_":
            members[match[1]] = (kind, size)
            if scale != (1, 0):
                scales[match[1]] = scale
        size += kind.itemsize
    if not members.keys() >= set("xyz"):
        raise ValueError(f"bin_format '{text}' lacks x, y or z: {HOW}")
    kinds, offsets = zip(*members.values(), strict=True)
    layout: Any = {"names": list(members), "formats": kinds, "offsets": offsets, "itemsize": size}
    return RowFormat(np.dtype(layout), plain, scales)
