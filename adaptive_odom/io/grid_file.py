"""Occupancy grids, in the pair of files that Nav2's map server reads: an image and its YAML."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from adaptive_odom.geometry import Array
from adaptive_odom.io.atomic import remove_abandoned, replace_in_order
from adaptive_odom.io.grey_image import pgm, read_grey_image
from adaptive_odom.io.text import read_lines

UNKNOWN, FREE, OCCUPIED = -1, 0, 100
UP = (0.0, 0.0, 1.0)
VERSION = 1  # of what we add to the YAML, under the key OURS
OURS = "adaptive_odom"
UNKNOWN_SHADE, FREE_SHADE, OCCUPIED_SHADE = 205, 254, 0
# The shade 205 is 0.1961 occupied, so the 0.25 that Nav2's saver long wrote would make it free.
FREE_THRESHOLD, OCCUPIED_THRESHOLD = 0.196, 0.65
STOREY = re.compile(r"(up|down)\d+")  # follows the name of the first storey's file
LARGEST_YAML = 1 << 20  # bytes


@dataclass(frozen=True)
class Grid:
    cells: Array  # int8, as in an OccupancyGrid: a row for each y, from the least
    resolution: float  # m
    origin: tuple[float, float]  # the outer corner of the first cell
    yaw: float = 0.0
    floor_height: float | None = None  # along `up`
    up: tuple[float, ...] = UP  # in the map. If it is not z, the least rotation has made it so
    # If the floor is not level: x, y and height of a few places on it, one after the other.
    relief: tuple[float, ...] = ()

    @property
    def size(self) -> Array:
        """Metres along its x and y."""
        return np.array(self.cells.shape[::-1]) * self.resolution

    def placement(self) -> Array:
        """2x3, from metres along its x and y to the map's."""
        cosine, sine = math.cos(self.yaw), math.sin(self.yaw)
        return np.array([[cosine, -sine, self.origin[0]], [sine, cosine, self.origin[1]]])


def storey_at(grids: Sequence[Grid], height: float) -> Grid:
    """The one whose floor is nearest to this height of the robot's base."""
    return min(grids, key=lambda grid: abs((grid.floor_height or 0.0) - height))


def check_grid_path(path: str | Path) -> None:
    if Path(path).suffix.lower() not in (".yaml", ".yml"):
        raise ValueError(f"{path} must end in .yaml: the grid's image is written beside it")


def write_grids(path: str | Path, grids: Sequence[Grid]) -> list[Path]:
    """Write the first as `path`, and other storeys as NAME_up1, NAME_down1 and so on.

    Returns the YAML files. A full disk changes nothing, and wherever a kill falls, each YAML
    file names an image that belongs to it.
    """
    check_grid_path(path)
    if not grids:
        raise ValueError("there is no grid: no scan in the map has shown anything within reach")
    path, words = Path(path), _storey_words(grids)
    paths = [path, *(_storey_path(path, word) for word in words)]
    interim: list[tuple[Path, bytes]] = []
    final: list[tuple[Path, bytes]] = []
    for number, (name, grid) in reversed(list(enumerate(zip(paths, grids, strict=True)))):
        image, others = pgm(_shades(grid.cells)), words if number == 0 else []
        # Two files cannot be replaced at once, so the YAML points at a copy in between.
        for steps, image_path in ((interim, _spare_image(name)), (final, name.with_suffix(".pgm"))):
            steps += [(image_path, image), (name, _description(grid, image_path, others))]
    remove_abandoned(paths[0].parent)
    earlier = grid_files(path)
    replace_in_order(interim + final)
    spares = [spare for name in paths for spare in _spare_images(name)]
    for stale in {*earlier, *spares} - {name for name, _ in final}:
        stale.unlink(missing_ok=True)
    return paths


def read_grids(path: str | Path) -> list[Grid]:
    """A grid from any of Nav2's tools or from ours, and then the other storeys that it names."""
    return [_read_grid(name) for name in _descriptions(Path(path))]


def grid_files(path: str | Path) -> list[Path]:
    """What exists of the grid of this name: YAML files and images, of all its storeys."""
    names, files = [Path(path)], []
    with contextlib.suppress(OSError, ValueError):
        names = _descriptions(Path(path))
    for name in names:
        files += [name, name.with_suffix(".pgm"), *_spare_images(name)]
    return [file for file in files if file.exists()]


def renamed_description(path: Path, names: dict[str, str]) -> bytes | None:
    """This YAML file with another name for its image, or None if it is no grid's."""
    try:
        entries = _entries(path)
    except ValueError:
        return None
    if not isinstance(image := entries.get("image"), str):
        return None
    if (path.parent / image).parent.resolve() == path.parent.resolve():
        entries["image"] = names.get(Path(image).name, image)
    return _dumped(entries)


def _storey_words(grids: Sequence[Grid]) -> list[str]:
    """For all but the first."""
    order = np.argsort([grid.floor_height or 0.0 for grid in grids], kind="stable")
    ranks = np.argsort(order)
    return [f"up{n}" if n > 0 else f"down{-n}" for n in ranks[1:] - ranks[0]]


def _storey_path(path: Path, word: str) -> Path:
    return path.with_name(f"{path.stem}_{word}{path.suffix}")


def _spare_images(path: Path) -> list[Path]:
    return [path.with_name(f".{path.stem}.{letter}.pgm") for letter in "ab"]


def _spare_image(path: Path) -> Path:
    """One that the YAML does not point at, as it may after a kill."""
    first, second = _spare_images(path)
    with contextlib.suppress(OSError, ValueError):
        return second if _entries(path).get("image") == first.name else first
    return first


def _shades(cells: Array) -> Array:
    shades = np.full(cells.shape, UNKNOWN_SHADE, np.uint8)
    shades[cells == FREE], shades[cells == OCCUPIED] = FREE_SHADE, OCCUPIED_SHADE
    return shades[::-1]  # an image begins with its top row


def _description(grid: Grid, image: Path, others: list[str]) -> bytes:
    ours: dict[str, Any] = {"version": VERSION}
    if grid.floor_height is not None:
        ours["floor_height"] = float(grid.floor_height)
    if grid.up != UP:
        ours["up"] = [round(float(part), 6) for part in grid.up]
    if grid.relief:
        ours["relief"] = [round(float(part), 1) for part in grid.relief]
    if others:
        ours["other_storeys"] = others
    entries = {
        "image": image.name,
        "mode": "trinary",
        "resolution": float(grid.resolution),
        "origin": [*map(float, grid.origin), float(grid.yaw)],
        "negate": 0,
        "occupied_thresh": OCCUPIED_THRESHOLD,
        "free_thresh": FREE_THRESHOLD,
        OURS: ours,
    }
    return _dumped(entries)


def _dumped(entries: dict[str, Any]) -> bytes:
    text = yaml.safe_dump(entries, sort_keys=False, default_flow_style=None, allow_unicode=True)
    return text.encode()


def _entries(path: Path) -> dict[str, Any]:
    if path.stat().st_size > LARGEST_YAML or path.suffix.lower() in (".pgm", ".png", ".bmp"):
        raise ValueError(f"{path} is not a grid's YAML file, which is the one that names the image")
    try:
        entries = yaml.safe_load("\n".join(read_lines(path)))
    except (yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(entries, dict) or not isinstance(entries.setdefault(OURS, {}), dict):
        raise ValueError(f"{path} is not a grid's YAML file: it has no 'image: NAME.pgm'")
    if entries[OURS].get("version", VERSION) != VERSION:
        raise ValueError(f"{path} was written by a newer adaptive_odom; upgrade to read it")
    return entries


def _descriptions(path: Path) -> list[Path]:
    others = _entries(path)[OURS].get("other_storeys")
    words = map(str, others if isinstance(others, list) else [])
    return [path, *(_storey_path(path, word) for word in words if STOREY.fullmatch(word))]


def _read_grid(path: Path) -> Grid:
    entries = _entries(path)

    def numbers(source: dict[str, Any], key: str, count: int) -> list[float]:
        if key not in source:
            raise ValueError(f"{path} has no '{key}', which a grid's YAML file needs")
        with contextlib.suppress(TypeError, ValueError):
            values = [float(value) for value in (source[key] if count > 1 else [source[key]])]
            if len(values) == count and all(map(math.isfinite, values)):
                return values
        wanted = f"a list of {count} numbers" if count > 1 else "a number"
        raise ValueError(f"{path}: '{key}' must be {wanted}")

    if not isinstance(entries.get("image"), str):
        raise ValueError(f"{path} is not a grid's YAML file: it has no 'image: NAME.pgm'")
    resolution, negate, free, occupied = (
        numbers(entries, key, 1)[0]
        for key in ("resolution", "negate", "free_thresh", "occupied_thresh")
    )
    x, y, yaw = numbers(entries, "origin", 3)
    mode, ours = str(entries.get("mode", "trinary")).lower(), entries[OURS]
    if resolution <= 0:
        raise ValueError(f"{path}: 'resolution' must be more than 0")
    if mode not in ("trinary", "scale", "raw"):
        raise ValueError(f"{path}: 'mode' must be trinary, scale or raw")
    shades, is_opaque = read_grey_image(path.parent / os.path.expanduser(entries["image"]))
    cells = _occupancies(mode, bool(negate), free, occupied)[shades[::-1]]
    if is_opaque is not None and mode != "raw":
        cells[~is_opaque[::-1]] = UNKNOWN
    floor = numbers(ours, "floor_height", 1)[0] if "floor_height" in ours else None
    up = tuple(numbers(ours, "up", 3)) if "up" in ours else UP
    count = len(ours["relief"]) // 3 * 3 if isinstance(ours.get("relief"), list) else 0
    relief = tuple(numbers(ours, "relief", count)) if count else ()
    return Grid(cells, resolution, (x, y), yaw, floor, up, relief)


def _occupancies(mode: str, negate: bool, free: float, occupied: float) -> Array:
    """What the map server makes of each shade."""
    shades = np.arange(256)
    if mode == "raw":
        return np.where(shades <= OCCUPIED, shades, UNKNOWN).astype(np.int8)
    shares = shades / 255 if negate else 1 - shades / 255
    scaled = np.rint(OCCUPIED * (shares - free) / max(occupied - free, 1e-9))
    between = scaled if mode == "scale" else UNKNOWN
    values = np.select([shares <= free, shares >= occupied], [FREE, OCCUPIED], between)
    return values.astype(np.int8)
