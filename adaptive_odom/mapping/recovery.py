"""Makes a map and its grid from the journal of a process that was killed."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import CLOUD_SUFFIXES
from adaptive_odom.io.grid_file import read_grids, write_grids
from adaptive_odom.mapping.dense.merging import blocks_of, placed_chunk, write_merged
from adaptive_odom.mapping.grid.grid_map import load_submap
from adaptive_odom.mapping.grid.painter import Painter, Placed
from adaptive_odom.mapping.journal import CHUNK, SUBMAP, SUFFIX, is_locked_elsewhere, read_journal
from adaptive_odom.mapping.pieces import THE_MAP
from adaptive_odom.mapping.spool import Spool


def abandoned_journals(folder: str | Path) -> list[Path]:
    """Those in this folder that no running process has open."""
    abandoned = []
    for path in sorted(Path(folder).glob(f"*{SUFFIX}")):
        is_of_a_map = Path(path.stem).suffix.lower() in CLOUD_SUFFIXES
        with contextlib.suppress(OSError), path.open("rb") as file:
            if is_of_a_map and not is_locked_elsewhere(file):
                abandoned.append(path)
    return abandoned


def recover(journal: str | Path, warn: Callable[[str], None] = lambda _: None) -> list[Path]:
    """Write what the journal of NAME.pcd holds as NAME.recovered.pcd, and remove the journal.

    Returns the maps and the grids, none of which replaces a file. After OSError or ValueError
    the journal is still there.
    """
    path = Path(journal)
    with path.open("rb") as file:
        if is_locked_elsewhere(file) or not path.exists():
            raise ValueError(f"{path} belongs to a process that is still running")
        notes, places = read_journal(path, file)
        target, spool, written = _unused_name(path), Spool(path.parent, file), []
        try:
            for group in np.unique(places["group"]).tolist():
                name = target.with_suffix(f".apart{group}{target.suffix}") if group else target
                written += _write_map(name, spool, places[places["group"] == group], notes, warn)
            in_map = places[places["group"] == THE_MAP]
            written += _write_grids(target.with_suffix(".yaml"), spool, in_map, notes, warn)
        except OSError:  # or each try would leave less room for the next
            for name in written:
                name.unlink()
            raise
        path.unlink()
    return written


def _write_map(
    path: Path, spool: Spool, places: Array, notes: dict[str, Any], warn: Callable[[str], None]
) -> list[Path]:
    chunks = places[places["kind"] == CHUNK]
    if not len(chunks):
        return []
    old = _earlier(notes, "prior_map", warn) if chunks["group"][0] == THE_MAP else None
    blocks = (
        placed_chunk(spool.read(span), pose, bool(notes.get("has_intensity")))
        for span, pose in zip(chunks["span"].tolist(), chunks["pose"], strict=True)
    )
    write_merged(path, itertools.chain(blocks_of(old), blocks), path.parent)
    return [path]


def _write_grids(
    path: Path, spool: Spool, places: Array, notes: dict[str, Any], warn: Callable[[str], None]
) -> list[Path]:
    rows = places[places["kind"] == SUBMAP]
    loaders = [partial(load_submap, spool, span) for span in rows["span"].tolist()]
    submaps = [
        Placed(load().outline, T, load) for load, T in zip(loaders, rows["pose"], strict=True)
    ]
    if not submaps:
        return []
    old = _earlier(notes, "prior_grid", warn)
    grids = Painter(read_grids(old) if old else ()).grids(submaps)
    return write_grids(path, grids) if grids else []


def _earlier(notes: dict[str, Any], key: str, warn: Callable[[str], None]) -> Path | None:
    """The file that was being extended."""
    if not notes.get(key):
        return None
    if Path(notes[key]).is_file():
        return Path(notes[key])
    warn(f"{notes[key]} was being extended and is gone, so only the new part is recovered")
    return None


def _unused_name(journal: Path) -> Path:
    wanted = journal.with_suffix("")
    suffix = wanted.suffix if wanted.suffix.lower() in CLOUD_SUFFIXES else ".pcd"
    words = itertools.chain(["recovered"], (f"recovered{copy}" for copy in itertools.count(2)))
    taken = [name.name for name in journal.parent.iterdir()]
    stems = (f"{wanted.stem}.{word}" for word in words)
    stem = next(s for s in stems if not any(n.startswith((f"{s}.", f"{s}_")) for n in taken))
    return journal.with_name(stem + suffix)
