"""Finds the rows of .bin scans, which have no header, from the bytes themselves."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.attributes import FEWEST_ROWS
from adaptive_odom.io.cloud_file.bin_fields import described
from adaptive_odom.io.cloud_file.bin_format import HOW, PRESETS, RowFormat, parse_bin_format
from adaptive_odom.io.cloud_file.leading import is_coordinate
from adaptive_odom.scan import is_return

STRIDES = range(6, 129)  # bytes in a row
SIZED_FILES, READ_FILES = 25, 3
LONGEST_READ = 32 << 20  # bytes of one file
WINDOWS, WINDOW = 32, 4096  # stretches of a file that are counted, and the bytes in each
SIZES = (1e-12, 1e7)  # m; other bytes, taken for a float, seldom fall between these
SAMPLED_ROWS = 8192
LEAST_GAIN = 0.1  # share of what the period explains, which the true stride must explain too
PRIOR_ROWS = 32  # how many rows it takes to outweigh what all numbers have in common
SAME_SIGNS = 0.7  # correlation
NCLT, NCLT_LASERS = parse_bin_format("nclt"), 32
NCLT_CENTRE = 30.0  # m from the origin within which the middle of such a scan lies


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
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:READ_FILES]
    with np.errstate(all="ignore"):
        rows = next((rows for file in largest for rows in _formats(_content(file), strides)), None)
    if rows is None:
        raise ValueError(
            f"the bytes of {files[0]} do not show what its rows are, so set bin_format: {HOW}"
        )
    if rows.text != PRESETS["kitti"]:
        note(f"The .bin rows are read as {rows.text} (bin_format overrides)")
    return rows


def _content(file: Path) -> Array:
    return np.fromfile(file, np.uint8, min(file.stat().st_size, LONGEST_READ))


def _strides_to_try(content: Array, strides: list[int]) -> tuple[int, list[int]]:
    """The period at which each place has bytes of its own kind, and its likely divisors.

    Lasers that take turns make the period a multiple of the true stride. There are no divisors if
    no stride does better than single numbers, as in noise.
    """
    offsets = _spread(len(content), WINDOW)
    values = content[offsets] >> 3  # what tells columns apart is a float's sign and size

    @functools.cache
    def cost(stride: int) -> float:
        """How badly each byte is foretold by the others at its place in a row, in nats."""
        counts = np.bincount(offsets % stride * 32 + values, minlength=stride * 32).reshape(-1, 32)
        # Few rows tell little, so each place starts from what its byte of any number is like.
        word = math.gcd(stride, 4)
        pooled = counts.reshape(-1, word, 32).sum(axis=0) + 1
        prior = np.tile(pooled / pooled.sum(axis=1, keepdims=True), (stride // word, 1))
        others = np.maximum(counts - 1, 0) + PRIOR_ROWS * prior
        chances = others / (counts.sum(axis=1, keepdims=True) + PRIOR_ROWS - 1)
        return float(-(counts * np.log(chances)).sum())

    period = min(strides, key=cost, default=4)
    gain = cost(4) - cost(period)
    if gain <= 0:
        return period, []
    divisors = [stride for stride in STRIDES if period % stride == 0]
    return period, [
        stride
        for stride in divisors
        if cost(4) - cost(stride) > LEAST_GAIN * gain
        and all(other % stride == 0 or cost(other) > cost(stride) for other in divisors)
    ]


def _spread(count: int, window: int) -> Array:
    """Indices, in runs that lie all over the range."""
    if count <= WINDOWS * window:
        return np.arange(count)
    starts = np.linspace(0, count - window, WINDOWS).astype(int)
    indices: Array = (starts[:, None] + np.arange(window)).ravel()
    return indices


def _formats(content: Array, possible: list[int]) -> Iterator[RowFormat]:
    period, strides = _strides_to_try(content, possible)
    periods: Array = content[: len(content) // period * period].reshape(-1, period)
    periods = periods[_spread(len(periods), SAMPLED_ROWS // WINDOWS)]
    for stride in strides:
        rows = periods.reshape(-1, stride)
        # Pairs of float32 often pass for float64, but never the other way round.
        readings = ((kind, _floats(rows, kind)) for kind in ("float32", "float64"))
        kind, points = next((pair for pair in readings if len(pair[1])), ("", rows[:0]))
        if (
            kind
            and _are_points(_with_fourth(rows, kind, points))
            and _slots_agree(points, period // stride)
        ):
            yield parse_bin_format(described(rows, kind, points))
        if stride == NCLT.record.itemsize and _is_nclt(rows):
            yield NCLT


def _is_nclt(rows: Array) -> bool:
    records = NCLT.records(rows.tobytes())
    centred = all(abs(np.median(records[axis])) < NCLT_CENTRE for axis in "xyz")
    return bool(centred and records["ring"].max() < NCLT_LASERS)


def _floats(rows: Array, kind: str) -> Array:
    """The first three numbers of each row; none unless nearly all have the size of a length."""
    size = 3 * np.dtype(kind).itemsize
    if rows.shape[1] < size:
        return rows[:0]
    values: Array = np.ascontiguousarray(rows[:, :size]).view(kind).astype(float)
    finite = values[np.isfinite(values).all(axis=1)]
    odd = (finite != 0) & ~((abs(finite) > SIZES[0]) & (abs(finite) < SIZES[1]))
    fit = len(finite) and odd.mean(axis=0).max() < 0.05 and finite[:, :2].any(axis=0).all()
    return values if fit else rows[:0]


def _with_fourth(rows: Array, kind: str, points: Array) -> Array:
    """The next number too, if it could be the z of points that begin at the second."""
    shifted = _floats(rows[:, np.dtype(kind).itemsize :], kind)
    return np.column_stack([points, shifted[:, 2]]) if len(shifted) else points


def _are_points(values: Array) -> bool:
    x, *others = values[abs(values[:, :3]).max(axis=1) < SIZES[1]].T
    columns = np.array([x, *others[:2]])
    are_one = _are_one_coordinate(columns) or _are_one_coordinate(columns[:, : len(x) // 4])
    return bool(is_coordinate(x, others)) and not are_one


def _are_one_coordinate(columns: Array) -> bool:
    """In a file that is stored column by column, neighbouring numbers share sign and size."""
    spreads = columns.std(axis=1)
    same_signs = np.atleast_2d(np.corrcoef(columns < 0))[0, 1:].min() > SAME_SIGNS
    return bool(same_signs and spreads.max() < 4 * spreads.min())


def _slots_agree(points: Array, slots: int) -> bool:
    """Whether every `slots`-th point makes the same kind of cloud, wherever the count begins."""
    returned = is_return(points)
    clouds = [points[slot::slots][returned[slot::slots]] for slot in range(slots)]
    clouds = [cloud for cloud in clouds if len(cloud) > len(points) // slots // 20]
    if slots == 1 or len(clouds) <= slots // 2:
        return slots == 1
    chance = 4 / math.sqrt(min(map(len, clouds)))  # by which shares differ in samples this small
    sectors = np.array([_sector_shares(cloud) for cloud in clouds])
    traits = np.array([_trait_shares(cloud) for cloud in clouds])
    same_view = abs(sectors - sectors.mean(axis=0)).sum(axis=1).max() < 0.5 + chance
    one_stands_out = (traits.max(axis=0) == 1) & (traits.min(axis=0) < 0.9 - chance)
    return bool(same_view and not one_stands_out.any())


def _sector_shares(cloud: Array) -> Array:
    azimuths = np.arctan2(cloud[:, 1], cloud[:, 0])
    shares: Array = np.histogram(azimuths, 8, (-np.pi, np.pi))[0] / len(cloud)
    return shares


def _trait_shares(cloud: Array) -> Array:
    """What holds for every row of intensities, rings, colours or normals, and not for points."""
    is_whole = cloud[:, :2] == np.round(cloud[:, :2])
    traits = [*is_whole.T, (cloud[:, :2] >= 0).all(axis=1), (abs(cloud) <= 1.001).all(axis=1)]
    shares: Array = np.mean(traits, axis=1)
    return shares
