"""Whatever a message holds, it gives a scan inside its buffer or a CloudError."""

import array
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from cloud_layouts import LAYOUTS, XYZ, Layout, pack
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adaptive_odom.config import Config
from adaptive_odom.io.pointcloud import CloudDecoder, CloudError
from adaptive_odom.scan import Scan

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(
    max_examples=200,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
SCAN = Scan(np.arange(1, 121, dtype="f4").reshape(40, 3), 10**18, np.linspace(0, 0.1, 40))
SIZES = st.integers(0, 60) | st.sampled_from([2**16, 2**31 - 1, 2**31, 2**32 - 1])
NAMES = st.sampled_from(["x", "y", "z", "X", "t", "time", "timestamp", "", "é"])
FIELDS = st.builds(
    SimpleNamespace, name=NAMES, offset=SIZES, datatype=st.integers(0, 12), count=SIZES | st.just(1)
)
CONFIGS = st.builds(
    Config,
    time_unit=st.sampled_from(["auto", "s", "ns"]),
    time_origin=st.sampled_from(["auto", "relative", "absolute", "sweep_end"]),
)


def check(decode, buffer):
    try:
        scan = decode()
    except CloudError:
        return
    points, buffer = scan.points, np.frombuffer(buffer, np.uint8)
    assert points.shape[1:] == (3,) and points.dtype == np.float32
    if np.may_share_memory(points, buffer):
        first, last = points.ctypes.data, points[-1:, 2:].ctypes.data
        assert buffer.ctypes.data <= first <= last <= buffer.ctypes.data + len(buffer) - 4
    if scan.point_times is not None:
        assert scan.point_times.shape == (len(points),)
        assert np.abs(scan.point_times).max() <= 10


@seeded
@given(
    st.sampled_from(list(LAYOUTS.values())),
    st.dictionaries(
        st.sampled_from(["height", "width", "point_step", "row_step"]), SIZES, max_size=2
    ),
    st.lists(FIELDS, max_size=2),
    st.none() | st.integers(0, 2000),
    st.integers(0, 400),
    CONFIGS,
)
def test_damaged_clouds(layout, sizes, fields, length, flips, config):
    message = pack(SCAN, layout)
    vars(message).update(sizes, fields=fields + message.fields, data=message.data[:length])
    noise, data = np.random.default_rng(flips), np.frombuffer(message.data, np.uint8)
    if len(data):
        data[noise.integers(len(data), size=flips)] = noise.integers(256, size=flips)
    check(lambda: CloudDecoder(config, lambda _: None).decode(message), message.data)


@seeded
@given(st.lists(st.floats(), min_size=1, max_size=4), CONFIGS)
def test_any_point_times(values, config):
    message = pack(SCAN, Layout(20, f"{XYZ}, time f8 12", 1))
    message.width = len(values)
    message.data = array.array("B", b"".join(struct.pack("<fffd", 1, 2, 3, v) for v in values))
    check(lambda: CloudDecoder(config, lambda _: None).decode(message), message.data)


@seeded
@given(SIZES, SIZES, st.integers(0, 2**64 - 1), st.binary(max_size=200), st.booleans())
def test_damaged_livox_messages(name_length, count, timebase, body, ros1):
    header = struct.pack("<iII4sQ8xI", 0, 0, name_length, b"abc", timebase, count)
    serialized = b"\0\1\0\0" + header + body
    decoder = CloudDecoder(Config(), lambda _: None)
    check(lambda: decoder.decode_livox(serialized, ros1), serialized)


@seeded
@given(
    st.floats(0.01, 0.5),
    st.sampled_from([("f8", 1), ("f8", 10**3), ("i8", 10**6), ("f8", 10**9), ("i8", 10**9)]),
    st.booleans(),
    st.booleans(),
    st.integers(2 * 10**9, 2 * 10**18),
)
def test_any_sweep_is_recognised(span, encoding, absolute, stamp_at_end, stamp_ns):
    kind, unit = encoding
    sent = Scan(SCAN.points, stamp_ns, np.linspace(span, 0, 40))
    message = pack(sent, Layout(21, f"{XYZ}, t {kind} 13", unit, absolute, stamp_at_end))
    scan = CloudDecoder(Config(), pytest.fail).decode(message)
    instants = (scan.stamp_ns - stamp_ns) / 1e9 + scan.point_times
    np.testing.assert_allclose(instants, sent.point_times, atol=2e-6)
