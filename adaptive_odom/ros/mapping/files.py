"""The map node's files: the map, its grid, and the journal that outlives a crash."""

from __future__ import annotations

import itertools
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from adaptive_odom.io.cloud_file import caveat_of, check_cloud_path
from adaptive_odom.io.earlier import keep_earlier
from adaptive_odom.io.grid_file import Grid, check_grid_path, read_grids
from adaptive_odom.mapping import Mapper
from adaptive_odom.mapping.journal import journal_path
from adaptive_odom.mapping.recovery import abandoned_journals, recover
from adaptive_odom.ros.mapping.settings import MapSettings


class MapFiles:
    def __init__(self, settings: MapSettings) -> None:
        """ValueError if they cannot be written."""
        self._map, self._grid = path_of(settings.map_file), path_of(settings.grid_file)
        self.prior_map = path_of(settings.prior_map)
        self.folder = self._map.parent if self._map else Path.cwd()
        self._replaced: set[Path] = set()  # what is there now is this run's own
        if self._map:
            check_cloud_path(self._map)
        if self._grid:
            check_grid_path(self._grid)
        for path in filter(None, (self._map, self._grid)):
            _refuse_folder(path)
        for folder in {self.folder, self._grid.parent if self._grid else self.folder}:
            if not folder.is_dir() or not os.access(folder, os.W_OK):
                raise ValueError(f"the map cannot be saved: {folder} is not a writable folder")

    def check(self, mapper: Mapper) -> None:
        """ValueError if a save would replace what is being extended."""
        if self._map:
            mapper.check_target(self._map)
        grid = self._grid or self._map
        if grid and self.prior_map and _stem_of(grid) == _stem_of(self.prior_map):
            raise ValueError(
                f"the new grid would replace that of {self.prior_map}; give grid_file another name"
            )

    def unused_journal(self) -> Path:
        """The usual name is taken while another node writes it, or if it could not be recovered."""
        return next(path for path in map(journal_path, _copies(self._name())) if not path.exists())

    def save(self, mapper: Mapper) -> str:
        """Says what was written. Raises OSError or ValueError with the cause."""
        path = self._name()
        kept = self._make_way(path)
        notes = [f"Saved {mapper.save(path)} points to {path}"]
        if apart := mapper.save_apart(path):
            notes.append(f"What no loop has joined to it is in {_listed(apart)}")
        grid = self._grid or path.with_suffix(".yaml")
        if not self._grid and grid.exists() and not _is_a_grid(grid):
            notes.append(f"No grid was saved, as {grid} holds something else; set grid_file")
        elif not mapper.grids():
            notes.append("There is no grid yet, as no scan has shown anything within reach")
        else:
            try:
                kept += self._make_way(grid, *kept)
                notes.append(f"The grid is in {_listed(mapper.save_grid(grid))}")
            except OSError as error:
                raise OSError(f"its points are in {path}, but its grid failed: {error}") from None
        if kept:
            notes.append(f"What was there before is now {_listed(kept)}")
        return ". ".join(filter(None, [*notes, caveat_of(path)]))

    def _name(self) -> Path:
        dated = Path(time.strftime("map_%Y%m%d_%H%M%S.pcd")).absolute()
        return self._map or next(path for path in _copies(dated) if not path.exists())

    def _make_way(self, path: Path, dated_as: Path | None = None) -> list[Path]:
        _refuse_folder(path)
        kept = None if path in self._replaced else keep_earlier(path, dated_as)
        self._replaced.add(path)
        return [kept] if kept else []


def path_of(name: str) -> Path | None:
    return Path(os.path.expanduser(name)).absolute() if name else None


def recover_crashed(folder: Path, logger: Any) -> None:
    """Makes maps of the journals that killed nodes have left here. One that fails is kept."""
    for journal in abandoned_journals(folder):
        logger.warning(f"Recovering {journal}, whose map was not saved at its end")
        try:
            written = recover(journal, logger.warning)
        except (OSError, ValueError) as error:
            logger.error(f"{journal} is kept, as it could not be recovered: {error}")
        else:
            logger.warning(f"Recovered {_listed(written) or 'nothing, as it held no scan'}")


def prior_grids(settings: MapSettings, logger: Any) -> list[Grid]:
    """For localising. Only a grid that was asked for by name has to be there."""
    if named := path_of(settings.grid_file):
        return read_grids(named)
    beside = Path(os.path.expanduser(settings.prior_map)).with_suffix(".yaml")
    try:
        return read_grids(beside)
    except (OSError, ValueError) as error:
        logger.info(f"No grid is sent. Set grid_file to a Nav2 map if one is wanted: {error}")
        return []


def _refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise ValueError(f"{path} is a folder")


def _is_a_grid(path: Path) -> bool:
    """A user's parameter file may well have the map's name."""
    try:
        return bool(read_grids(path))
    except FileNotFoundError:  # its image
        return True
    except ValueError:
        return False


def _stem_of(path: Path) -> Path:
    return path.parent.resolve() / path.stem


def _copies(path: Path) -> Iterable[Path]:
    numbered = (path.with_stem(f"{path.stem}_{copy}") for copy in itertools.count(2))
    return itertools.chain([path], numbered)


def _listed(paths: Iterable[Path]) -> str:
    return ", ".join(map(str, paths))
