"""Where the map node's map goes."""

from __future__ import annotations

import os
import time
from pathlib import Path

from adaptive_odom.io.cloud_file import caveat_of
from adaptive_odom.mapping import Mapper
from adaptive_odom.ros.mapping.settings import MapSettings


class MapFiles:
    def __init__(self, settings: MapSettings) -> None:
        """ValueError if nothing can be written there."""
        self._map = Path(settings.map_file).expanduser().absolute() if settings.map_file else None
        self.folder = self._map.parent if self._map else Path.cwd()
        if not self.folder.is_dir() or not os.access(self.folder, os.W_OK):
            raise ValueError(f"the map cannot be saved: {self.folder} is not a writable folder")

    def check(self, mapper: Mapper) -> None:
        if self._map:
            mapper.check_target(self._map)

    def save(self, mapper: Mapper) -> str:
        """Says what was written. Raises OSError or ValueError with the cause."""
        path = self._map or _unused_name()
        notes = [f"Saved {mapper.save(path)} points to {path}"]
        if apart := mapper.save_apart(path):
            notes.append(f"What no loop has joined to it is in {', '.join(map(str, apart))}")
        return ". ".join(filter(None, [*notes, caveat_of(path)]))


def _unused_name() -> Path:
    stem, copy = time.strftime("map_%Y%m%d_%H%M%S"), 1
    path = Path(f"{stem}.pcd").absolute()
    while path.exists():
        copy += 1
        path = path.with_name(f"{stem}_{copy}.pcd")
    return path
