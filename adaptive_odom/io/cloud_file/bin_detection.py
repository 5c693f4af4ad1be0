"""Finds the rows of .bin scans, which have no header, from the bytes themselves."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.bin_format import HOW, PRESETS, RowFormat, parse_bin_format
from adaptive_odom.io.cloud_file.columns import FEWEST_ROWS, is_coordinate, is_intensity, is_time

STRIDES = range(6, 129)  # bytes in a row
SIZED_FILES, READ_FILES = 25, 3
LONGEST_READ = 32 << 20  # bytes of one file
WINDOWS, WINDOW = 16, 4096  # stretches of a file that are counted, and the bytes in each
SIZES = (1e-12, 1e7)  # m; other bytes, taken for a float, seldom fall between these
NCLT = "x:uint16*0.005-100"
COORDINATE_TYPES = ("x:float32", "x:float64", NCLT)
NCLT_CENTRE = 30.0  # m from the origin within which the middle of such a scan lies
TIME_TYPES = ("float32", "float64", "uint32", "uint64")


def detect_rows(files: Sequence[Path], note: Callable[[str], None]) -> RowFormat:
    """Raises ValueError if the bytes leave it in doubt."""
    sizes = {}
    for file in files[:: math.ceil(len(files) / SIZED_FILES)]:
        with contextlib.suppress(OSError):  # reading the scan will report it
            file.open("rb").close()
            sizes[file] = file.stat().st_size
    filled = np.array([size for size in sizes.values() if size])
    if len(filled) == 0 or filled.max() < FEWEST_ROWS * 16:  # too little to tell, or to track
        return parse_bin_format("kitti")
    # Some files may be cut off, so a stride need only divide half of the sizes.
    strides = [stride for stride in STRIDES if (filled % stride == 0).mean() >= 0.5]
    contents = [_content(file) for file in sorted(sizes, key=sizes.__getitem__)[-READ_FILES:]]
    period = _period(contents, strides)
    with np.errstate(all="ignore"):
        rows = next(_formats(contents[-1], period), None) if period else None
    if rows is None:
        raise ValueError(
            f"the bytes of {files[0]} do not show what its rows are, so set bin_format: {HOW}"
        )
    if rows.text != PRESETS["kitti"]:
        note(f"The .bin rows are read as {rows.text} (bin_format overrides)")
    return rows


def _content(file: Path) -> Array:
    return np.fromfile(file, np.uint8, min(file.stat().st_size, LONGEST_READ))


def _period(contents: list[Array], strides: list[int]) -> int | None:
    """The stride at which each place in a row has bytes of its own kind, or a multiple of it.

    None if no stride does better than single numbers, as in noise or in a file stored by columns.
    """
    places = [_window_places(len(content)) for content in contents]
    # The upper five bits hold what tells columns apart: a float's sign and size.
    values = np.concatenate([c[at] >> 3 for c, at in zip(contents, places, strict=True)])
    offsets = np.concatenate(places)

    def cost(stride: int) -> float:
        """Akaike's criterion for a histogram of the bytes at each place in a row."""
        counts = np.bincount(offsets % stride * 32 + values, minlength=stride * 32).reshape(-1, 32)
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        return float((1 - counts[counts > 0] * np.log(shares[counts > 0])).sum())

    best = min(strides, key=cost, default=None)
    return best if best and cost(best) < cost(4 if best == 8 or best % 8 else 8) else None


def _window_places(size: int) -> Array:
    if size <= WINDOWS * WINDOW:
        return np.arange(size)
    starts = np.linspace(0, size - WINDOW, WINDOWS).astype(int)
    places: Array = (starts[:, None] + np.arange(WINDOW)).ravel()
    return places


def _formats(content: Array, period: int) -> Iterator[RowFormat]:
    """Shortest first. Lasers that take turns make the period a multiple of the true stride."""
    periods = content[: len(content) // period * period].reshape(-1, period)
    for stride in (stride for stride in STRIDES if period % stride == 0):
        rows = periods.reshape(-1, stride)
        for first in COORDINATE_TYPES:
            points = _points(rows, first)
            if points is not None and _slots_agree(points, period // stride):
                yield parse_bin_format("nclt" if first == NCLT else _described(rows, first, points))


def _points(rows: Array, first: str) -> Array | None:
    """The first three numbers of each row, if they can be x, y and z."""
    layout = parse_bin_format(f"{first},y,z")
    size = layout.record.itemsize
    if rows.shape[1] < size or (first == NCLT and rows.shape[1] != 8):
        return None
    records = layout.records(rows[:, :size].tobytes())
    points = np.column_stack([records[axis] for axis in "xyz"]).astype(float)
    if first == NCLT:
        return points if (abs(np.median(points, axis=0)) < NCLT_CENTRE).all() else None
    sizes = abs(points[np.isfinite(points).all(axis=1)])
    odd = (sizes != 0) & ~((sizes > SIZES[0]) & (sizes < SIZES[1]))
    if not (len(sizes) and odd.mean(axis=0).max() < 0.05 and sizes[:, :2].any(axis=0).all()):
        return None
    x, y, z = np.where(abs(points) < SIZES[1], points, np.nan).T
    return points if is_coordinate(x, [y, z]) else None


def _slots_agree(points: Array, slots: int) -> bool:
    """Whether every `slots`-th point makes the same kind of cloud, wherever the count begins."""
    returned = np.isfinite(points).all(axis=1) & points.any(axis=1)
    clouds = [points[slot::slots][returned[slot::slots]] for slot in range(slots)]
    clouds = [cloud for cloud in clouds if len(cloud) > len(points) // slots // 20]
    if slots == 1 or len(clouds) <= slots // 2:
        return slots == 1
    sectors = np.array([_sector_shares(cloud) for cloud in clouds])
    ranges = np.array([np.quantile(np.linalg.norm(c, axis=1), [0.1, 0.9]) for c in clouds])
    are_normals = (abs(ranges - 1) < 0.01).all(axis=1).any()
    chance = 4 / math.sqrt(min(map(len, clouds)))
    same_view = abs(sectors - sectors.mean(axis=0)).sum(axis=1).max() < 0.5 + chance
    return bool(same_view and ranges[:, 1].max() < 20 * ranges[:, 1].min() and not are_normals)


def _sector_shares(cloud: Array) -> Array:
    azimuths = np.arctan2(cloud[:, 1], cloud[:, 0])
    shares: Array = np.histogram(azimuths, 8, (-np.pi, np.pi))[0] / len(cloud)
    return shares


def _described(rows: Array, first: str, points: Array) -> str:
    """The row as `bin_format` would say it, with the intensity and the time that it shows."""
    own = first.removeprefix("x:")
    size, stride = np.dtype(own).itemsize, rows.shape[1]

    def column(offset: int, kind: str) -> Array:
        cells = rows[:, offset : offset + np.dtype(kind).itemsize]
        return np.ascontiguousarray(cells).view(kind)[:, 0]

    # A byte beside a time also rises with it, so whole words are tried first.
    offsets = sorted(range(3 * size, stride), key=lambda offset: (offset % size > 0, offset % 2))
    places = [
        (o, kind) for kind in TIME_TYPES for o in offsets if o + np.dtype(kind).itemsize <= stride
    ]
    timed = (place for place in places if _holds_times(column(*place), points))
    fields = {offset: ("time", kind) for offset, kind in list(itertools.islice(timed, 1))}
    if min(fields, default=stride) >= 4 * size and is_intensity(column(3 * size, own)):
        fields[3 * size] = ("intensity", own)
    words, offset, last = ["x" if own == "float32" else first, "y", "z"], 3 * size, own
    while offset < stride:
        gap = min([start for start in fields if start > offset], default=stride) - offset
        name, kind = fields.get(offset, ("_", own if gap >= size else "uint8"))
        words.append(name if kind == last else f"{name}:{kind}")
        offset, last = offset + np.dtype(kind).itemsize, kind
    return ",".join(words)


def _holds_times(column: Array, points: Array) -> bool:
    # A float's bits, taken for an integer, rise with it too, but do not count from about zero.
    counts_from_zero = column.dtype != np.uint32 or np.quantile(column, 0.01) < np.ptp(column) / 4
    return counts_from_zero and is_time(column, points[:, 0], points[:, 1])
