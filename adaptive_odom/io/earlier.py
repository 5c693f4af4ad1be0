"""Keeps a map or a grid under another name, before a new one takes its place."""

from __future__ import annotations

import itertools
import os
import time
from pathlib import Path

from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.grid_file import grid_files, renamed_description


def keep_earlier(path: str | Path, dated_as: Path | None = None) -> Path | None:
    """Give the file a second name with its date, such as map.2026-03-01_142500.pcd.

    Returns that name, or None if there is no file. A grid's images and storeys go with its YAML.
    No data is copied, so a nearly full disk will do. A grid is `dated_as` its map, so that the two
    keep one name.
    """
    path = Path(path)
    is_grid = path.suffix.lower() in (".yaml", ".yml")
    files = grid_files(path) if is_grid else [path] if path.exists() else []
    if not files:
        return None
    date = time.strftime("%Y-%m-%d_%H%M%S", time.localtime((dated_as or files[0]).stat().st_mtime))
    for copy in itertools.count(1):
        stem = f"{path.stem}.{date}" + (f"-{copy}" if copy > 1 else "")
        names = {file.name: _renamed(file.name, path.stem, stem) for file in files}
        if not any(os.path.lexists(path.with_name(name)) for name in names.values()):
            break
    for file in reversed(files):  # a YAML file appears only when all that it names is there
        kept = file.with_name(names[file.name])
        if is_grid and file.suffix != ".pgm" and (text := renamed_description(file, names)):
            write_atomically(kept, text)
        else:
            _link(file, kept)
    return path.with_name(names[files[0].name])


def _renamed(name: str, old_stem: str, stem: str) -> str:
    rest = name.lstrip(".").removeprefix(old_stem.lstrip("."))
    return stem + (rest if rest[0] in "._" else f"_{rest}")


def _link(file: Path, name: Path) -> None:
    try:
        os.link(file, name)
    except OSError:  # FAT, as on most memory cards, has no links
        file.rename(name)
