"""One scan, packed as each driver would pack it."""

import array
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

DATATYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 8, "i8": 9}
DATATYPES["u8"] = 10
XYZ = "x f4 0, y f4 4, z f4 8"


@dataclass(frozen=True)
class Layout:
    step: int
    fields: str  # name, type and offset of each; the last holds the time if there is a unit
    unit: int = 0  # per second
    absolute: bool = False
    stamp_at_end: bool = False
    miss: float | None = None  # the coordinates of a missed return
    miss_time: float | None = None
    rows: int = 1
    padding: int = 0
    zero_row_step: bool = False
    big_endian: bool = False


VELODYNE = f"{XYZ}, intensity f4 12, ring u2 16, time f4 18"
OUSTER = f"{XYZ}, intensity f4 16, reflectivity u2 24, ring u2 26, range u4 32, t u4 20"
HESAI = f"{XYZ}, intensity f4 12, ring u2 16, timestamp f8 18"
NEBULA = f"{XYZ}, intensity u1 12, return_type u1 13, channel u2 14, time_stamp u4 28"
LAYOUTS = {
    "velodyne": Layout(22, VELODYNE, 1, stamp_at_end=True, miss=np.nan, rows=16),
    "ouster": Layout(48, OUSTER, 10**9, miss=0.0, rows=32),
    "hesai": Layout(26, HESAI, 1, absolute=True),
    "robosense": Layout(26, HESAI, 1, True, stamp_at_end=True, miss=np.nan, miss_time=0.0),
    "livox": Layout(26, f"{XYZ}, tag u1 16, line u1 17, timestamp f8 18", 10**9, True, miss=0.0),
    "nebula": Layout(32, NEBULA, 10**9),
    "isaac": Layout(20, f"{XYZ}, timestamp 2u4 12", 10**9, absolute=True),
    "gazebo": Layout(32, f"{XYZ}, intensity f4 16, ring u2 24", miss=np.inf, rows=16),
    "kitti2bag": Layout(16, f"{XYZ}, i f4 12"),
    "padded_rows": Layout(22, VELODYNE, 1, miss=np.nan, miss_time=np.nan, rows=8, padding=10),
    "zero_row_step": Layout(48, OUSTER, 10**9, miss=np.nan, rows=32, zero_row_step=True),
    "big_endian": Layout(26, HESAI, 1, absolute=True, big_endian=True),
    "big_endian_halves": Layout(20, f"{XYZ}, timestamp 2u4 12", 10**9, True, big_endian=True),
    "float64": Layout(32, "x f8 0, y f8 8, z f8 16, Time f8 24", 1),
    "milliseconds": Layout(16, "z f4 0, y f4 4, x f4 8, offset_time f4 12", 10**3),
    "microseconds": Layout(16, f"{XYZ}, t i4 12", 10**6, stamp_at_end=True),
    "uint64": Layout(24, f"{XYZ}, timestamp u8 16", 10**9, absolute=True),
}
PLAIN_TYPES = SimpleNamespace(
    PointCloud2=lambda **members: SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace()), **members
    ),
    PointField=SimpleNamespace,
)


def pack(scan, layout, types=PLAIN_TYPES):
    """A PointCloud2 made of `types`. The scan's points come first, then any missed returns."""
    offsets_ns = np.round(scan.point_times.astype(float) * 1e9).astype(np.int64)
    instants_ns = scan.stamp_ns + offsets_ns
    stamp_ns = int(
        instants_ns.max() if layout.stamp_at_end or not layout.unit else instants_ns.min()
    )
    count = len(scan.points)
    width = count if layout.miss is None else count // layout.rows + 3

    order = ">" if layout.big_endian else "<"
    names, kinds, offsets = zip(*map(str.split, layout.fields.split(", ")), strict=True)
    formats, offsets = [order + kind for kind in kinds], [int(offset) for offset in offsets]
    record = {"names": names, "formats": formats, "offsets": offsets, "itemsize": layout.step}
    records = np.zeros(layout.rows * width, np.dtype(record))
    for column, axis in enumerate("xyz"):
        records[axis][:count], records[axis][count:] = scan.points[:, column], layout.miss or 0.0
    if layout.unit:
        ticks = np.resize(instants_ns - (0 if layout.absolute else stamp_ns), len(records))
        if kinds[-1] == "2u4":
            records[names[-1]] = ticks.astype(order + "u8").view(order + "u4").reshape(-1, 2)
        else:
            divide = np.true_divide if kinds[-1][0] == "f" else np.floor_divide
            records[names[-1]] = divide(ticks, 10**9 // layout.unit)
        if layout.miss_time is not None:
            records[names[-1]][count:] = layout.miss_time
    rows = records.view(np.uint8).reshape(layout.rows, -1)
    rows = np.pad(rows, ((0, 0), (0, layout.padding)), constant_values=255)

    message = types.PointCloud2(
        height=layout.rows,
        width=width,
        fields=[
            types.PointField(
                name=name, offset=offset, datatype=DATATYPES[kind[-2:]], count=int(kind[:-2] or 1)
            )
            for name, kind, offset in zip(names, kinds, offsets, strict=True)
        ],
        is_bigendian=layout.big_endian,
        point_step=layout.step,
        row_step=0 if layout.zero_row_step else rows.shape[1],
        data=array.array("B", rows.tobytes()),
        is_dense=True,
    )
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    message.header.frame_id = scan.frame_id
    return message
