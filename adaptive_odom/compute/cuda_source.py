"""The text and the options that NVRTC is given."""

from __future__ import annotations

import re
from typing import NamedTuple

from adaptive_odom.compute.layout import CONSTANTS, HEADERS, NATIVE

BLOCK_THREADS = CONSTANTS["TILE_ITEMS"]
# IEEE arithmetic throughout, so that the GPU rounds as the CPU does.
OPTIONS = ("--std=c++17", "--fmad=false", "--ftz=false", "--prec-div=true", "--prec-sqrt=true")


class Routine(NamedTuple):
    name: str
    struct: str
    tiled: bool


def routines() -> list[Routine]:
    """Every `some_name(const SomeNameArgs&, int)` of the headers, with or without a tile."""
    signature = r"^INLINE void (\w+)\(\s*const (\w+)& \w+,\s+int \w+(,\s+Tile& \w+)?\)"
    found = re.findall(signature, "".join(map(_text_of, HEADERS)), re.M)
    return [
        Routine(name, struct, bool(tile))
        for name, struct, tile in found
        if struct == name.title().replace("_", "") + "Args"
    ]


def source() -> str:
    """One translation unit that includes nothing, and so needs no CUDA toolkit."""
    entries = [
        f"{'TILE' if routine.tiled else 'ITEM'}_ROUTINE({routine.name}, {routine.struct})\n"
        for routine in routines()
    ]
    return "".join([*map(_text_of, (*HEADERS, "cuda.cu")), *entries])


def _text_of(file_name: str) -> str:
    text = (NATIVE / file_name).read_text(encoding="utf-8")
    return f'#line 1 "{file_name}"\n' + re.sub(r'^#(pragma once|include ".*)', "", text, flags=re.M)
