"""LAS and LAZ files, through laspy."""

from __future__ import annotations

import errno
import io
import itertools
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.fields import find_field
from adaptive_odom.io.pointcloud.layout import CloudError
from adaptive_odom.io.pointcloud.time_field import TIME_FIELDS

RESOLUTION = 0.001  # m; 32-bit steps of this size reach 2,147 km
READ_POINTS = 1 << 20  # at a time, so that a false count in the header takes no memory
RECORD_HEADER = 54  # bytes of a variable length record that has no content
# LAS's own intensity is a 16-bit integer, which would round a reflectance of 0 to 1 away.
EXACT_INTENSITY = "sensor_intensity"


def library(compressed: bool) -> Any:
    try:
        import laspy
    except ImportError:
        laspy = None
    if laspy is None or (compressed and not laspy.LazBackend.detect_available()):
        raise ValueError('LAS and LAZ files need laspy: pip install "laspy[lazrs]"')
    return laspy


def read(data: bytes) -> Array:
    chunks = list(read_chunks(io.BytesIO(data)))
    return np.concatenate(chunks) if chunks else np.empty(0, [(axis, "f8") for axis in "xyz"])


def read_chunks(file: BinaryIO) -> Iterator[Array]:
    size = file.seek(0, io.SEEK_END)
    head = _bytes_at(file, 0, 105)
    if head[:4] != b"LASF":
        raise CloudError("it does not begin like a LAS file")
    start, record_count = struct.unpack_from("<II", head, 96)
    if start > size or record_count * RECORD_HEADER > start:
        raise CloudError("its LAS header describes more than the file holds")
    laspy = library(compressed := bool(head[104] & 0x80))
    if compressed and _chunk_count(file, start, size) > size:
        raise CloudError("its table of compressed chunks is damaged")
    backends = [b for b in laspy.LazBackend.detect_available() if b.name != "LazrsParallel"]
    file.seek(0)
    with (
        _panics_as_errors(),
        laspy.open(file, read_evlrs=False, laz_backend=backends, closefd=False) as reader,
    ):
        count, step = reader.header.point_count, reader.header.point_format.size
        if not reader.header.are_points_compressed and start + count * step > size:
            raise CloudError(f"it holds {(size - start) // step} of its {count} points")
        yield from map(_records, reader.chunk_iterator(READ_POINTS * 32 // step))


def _chunk_count(file: BinaryIO, start: int, size: int) -> int:
    """lazrs allocates what a LAZ file's table announces, and aborts the process if that fails."""
    table = int.from_bytes(_bytes_at(file, start, 8), "little", signed=True)
    if table <= start:  # a writer that could not seek puts the table's place at the end
        table = int.from_bytes(_bytes_at(file, size - 8, 8), "little", signed=True)
    return int.from_bytes(_bytes_at(file, table + 4, 4), "little") if 0 < table < size else 0


def _bytes_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


@contextmanager
def _panics_as_errors() -> Iterator[None]:
    """lazrs is written in Rust. Its panic is no `Exception`, and has no name to import."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise CloudError(f"its compressed points are damaged ({error})") from error


def _records(points: Any) -> Array:
    extras = tuple(points.point_format.extra_dimension_names)
    columns = {axis: points[axis] for axis in "xyz"}
    columns["intensity"] = points[EXACT_INTENSITY if EXACT_INTENSITY in extras else "intensity"]
    # Every format but the oldest has a gps_time, whether or not the writer filled it.
    if "gps_time" in points.point_format.dimension_names and not find_field(extras, TIME_FIELDS):
        columns["gps_time"] = points["gps_time"]
    columns |= {name: points[name] for name in extras if name not in columns}
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    records = np.empty(len(points), [(n, a.dtype, a.shape[1:]) for n, a in arrays.items()])
    for name, array in arrays.items():
        records[name] = array
    return records


def write(
    file: BinaryIO, blocks: Iterable[Array], record: np.dtype[np.void], compressed: bool
) -> None:
    """Points that are not finite are left out, as LAS has no way to store them."""
    laspy = library(compressed)
    finite = (block[np.isfinite(block["x"] + block["y"] + block["z"])] for block in blocks)
    filled = (block for block in finite if len(block))
    first = next(filled, np.empty(0, record))
    header = laspy.LasHeader(version="1.4", point_format=6)
    # Formats from 6 on require this bit, even with no coordinate system.
    header.global_encoding.wkt = True
    header.generating_software = "adaptive_odom"
    header.scales = np.full(3, RESOLUTION)
    header.offsets = np.array([np.round(first[axis][0], -3) if len(first) else 0 for axis in "xyz"])
    has_intensity, gain = "intensity" in (record.names or ()), 1
    if has_intensity:
        header.add_extra_dim(laspy.ExtraBytesParams(EXACT_INTENSITY, "f4"))
        gain = 1 if (first["intensity"] > 1).any() else 65_535
    try:
        with laspy.open(file, "w", header=header, do_compress=compressed, closefd=False) as writer:
            for block in itertools.chain([first], filled):
                points = laspy.ScaleAwarePointRecord.zeros(len(block), header=header)
                if len(block):
                    points.x, points.y, points.z = block["x"], block["y"], block["z"]
                points.return_number[:] = points.number_of_returns[:] = 1
                if has_intensity:
                    points[EXACT_INTENSITY] = block["intensity"]
                    scaled = np.nan_to_num(block["intensity"].astype(float)) * gain
                    points.intensity = scaled.clip(0, 65_535).round().astype(np.uint16)
                writer.write_points(points)
    except OverflowError:
        raise ValueError("LAS cannot hold points that lie over 2,000 km apart") from None
    except RuntimeError as error:  # how the compressor reports a write that failed
        raise OSError(errno.EIO, f"Could not be written; is the disk full? ({error})") from error
