"""Paths and folder listings as their owners think of them."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path


def absolute(path: Path) -> Path:
    """Links are not followed: a linked scan folder belongs to the layout that holds the link."""
    return Path(os.path.abspath(path))


def visible_files(folder: Path) -> list[Path]:
    """In natural order, and without the hidden twins that macOS leaves on other file systems."""
    return natural_order(p for p in folder.iterdir() if p.is_file() and p.name[0] != ".")


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sort scan_9 before scan_10, whatever the letter case."""

    def key(path: Path) -> list[str | int]:
        parts = re.split(r"(\d+)", path.name.lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    return sorted(sorted(paths), key=key)
