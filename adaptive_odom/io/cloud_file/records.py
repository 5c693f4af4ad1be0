"""Files that hold one scan each, as structured arrays with fields x, y and z."""

from __future__ import annotations

import codecs
import io
import re
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.layout import CloudError, pointcloud2_records
from adaptive_odom.io.ros_messages import POINTCLOUD2, deserialize, stamp_of


def read_scan_file(path: Path) -> tuple[Array, int | None]:
    """The points, and the stamp if the file holds one. Raises CloudError with the cause."""
    try:
        data, suffix = path.read_bytes(), path.suffix.lower()
        if suffix == ".cdr":
            message = deserialize(data, POINTCLOUD2, ros1=False)
            return pointcloud2_records(message), stamp_of(message)
        return READERS[suffix](data), None
    except (CloudError, ImportError):
        raise
    except Exception as error:  # each format's library has exceptions of its own
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise CloudError(f"not a readable {path.suffix} file ({cause})") from error


def _bin(data: bytes) -> Array:
    """float32 rows of x, y, z and reflectance. nuScenes adds a ring number; some drop one."""
    values = np.frombuffer(data, "<f4", len(data) // 4)
    rings = values[4::5]
    has_rings = len(data) % 20 == 0 and rings.any() and np.isin(rings, np.arange(256)).all()
    step = 20 if has_rings else 12 if len(data) % 12 == 0 and _in_threes(values) else 16
    if len(data) % step:
        raise CloudError(
            f"its {len(data)} bytes are not rows of four float32 (x, y, z, reflectance)"
        )
    record = np.dtype({"names": list("xyz"), "formats": ["<f4"] * 3, "itemsize": step})
    return np.frombuffer(data, record)


def _in_threes(values: Array) -> bool:
    """Columns that are cut at the wrong width each hold the same mix of the true ones."""
    sample = np.abs(np.nan_to_num(values[: min(len(values), 6000) // 12 * 12], posinf=0, neginf=0))
    three, four = (sample.reshape(-1, width).sum(axis=0, dtype=float) for width in (3, 4))
    return bool(three.max() > 1.5 * three.min() and four.max() < 1.2 * four.min())


def _text(data: bytes) -> Array:
    """KITTI's unsynchronised raw drives store scans as text."""
    rows = np.loadtxt(io.BytesIO(data), [(axis, "f4") for axis in "xyz"], usecols=(0, 1, 2))
    return np.atleast_1d(rows)


def _pcd(data: bytes) -> Array:
    from pypcd4 import PointCloud

    data = data.removeprefix(codecs.BOM_UTF8)
    last_line = re.search(rb"^DATA\s+(\w+)", data[:65536], re.MULTILINE)
    if not last_line:
        raise CloudError("its PCD header has no DATA line")
    header, body = data[: last_line.start()], data[last_line.start() :]
    if last_line[1] == b"ascii":
        body = b"\n".join(b" ".join(line.split()) for line in body.splitlines())
    data = _strict_pcd_header(header) + body
    cloud = PointCloud.from_fileobj(io.BytesIO(data))  # type: ignore[arg-type]
    records = np.atleast_1d(cloud.pc_data)
    if len(records) < cloud.metadata.points:
        raise CloudError(f"it holds {len(records)} of its {cloud.metadata.points} points")
    return records


def _strict_pcd_header(header: bytes) -> bytes:
    """PCL takes any version and needs no COUNT, where pypcd4 insists on both."""
    lines = (line.split() for line in header.splitlines())
    entries = {words[0]: words for words in lines if words and not words[0].startswith(b"#")}
    entries[b"VERSION"] = [b"VERSION", b"0.7"]
    entries.setdefault(b"COUNT", [b"COUNT", *(b"1" for _ in entries.get(b"FIELDS", [])[1:])])
    return b"".join(b" ".join(words) + b"\n" for words in entries.values())


def _ply(data: bytes) -> Array:
    from trimesh.exchange.ply import load_ply

    header, end, body = data.partition(b"end_header")
    # PCL declares faces that have no properties, and trimesh fails on them.
    header = re.sub(rb"element face 0\s+(?=element|\Z)", b"", header)
    loaded = load_ply(io.BytesIO(header + end + body), skip_materials=True)
    vertices = loaded["metadata"]["_ply_raw"]["vertex"]
    if not vertices["length"]:
        raise CloudError("the cloud is empty")
    records = vertices["data"]
    if isinstance(records, dict):  # ASCII files come column by column
        record = [(name, column.dtype) for name, column in records.items()]
        records = np.rec.fromarrays([np.ravel(column) for column in records.values()], record)
    if len(records) < vertices["length"]:
        raise CloudError(f"it holds {len(records)} of its {vertices['length']} points")
    return np.asarray(records)


READERS = {".bin": _bin, ".pcd": _pcd, ".ply": _ply, ".txt": _text}
