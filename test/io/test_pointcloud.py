import numpy as np
import pytest
from cloud_layouts import LAYOUTS, pack
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from adaptive_odom.config import Config
from adaptive_odom.io.pointcloud import CloudDecoder, CloudError
from adaptive_odom.scan import Scan

STAMP_NS = 1_714_506_077_250_967_979
RANDOM = np.random.default_rng(0)
SCAN = Scan(RANDOM.normal(0, 20, (500, 3)).astype("f4"), STAMP_NS, RANDOM.uniform(0, 0.1, 500))


def decode(message):
    warnings = []
    return CloudDecoder(Config(), warnings.append).decode(message), warnings


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_points_at_the_same_instants(name):
    scan, warnings = decode(pack(SCAN, LAYOUTS[name]))
    np.testing.assert_array_equal(scan.points[:500], SCAN.points)
    if LAYOUTS[name].unit:
        instants = (scan.stamp_ns - STAMP_NS) / 1e9 + scan.point_times
        np.testing.assert_allclose(instants[:500], SCAN.point_times, atol=2e-6)
        assert 0 <= instants.min() < instants.max() <= 0.1 and not warnings
    else:
        assert scan.point_times is None and "no point times" in warnings[0]


def test_the_usual_layouts_are_not_copied():
    message = pack(SCAN, LAYOUTS["hesai"])
    assert np.shares_memory(decode(message)[0].points, np.frombuffer(message.data, np.uint8))


@pytest.mark.parametrize("row_step", [0, 18, 10**6])
def test_a_wrong_row_step_is_ignored_when_the_rows_are_packed(row_step):
    message = pack(SCAN, LAYOUTS["ouster"])
    message.row_step = row_step
    np.testing.assert_array_equal(decode(message)[0].points[:500], SCAN.points)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda m: vars(m).update(width=0), "is empty"),
        (lambda m: vars(m).update(fields=[]), "has no fields"),
        (lambda m: vars(m).update(data=m.data[:-1]), "need 13000 bytes, and it has 12999"),
        (lambda m: vars(m).update(point_step=0), "point_step is 0"),
        (lambda m: m.fields.pop(2), r"lacks x, y or z \(its fields: x, y, intensity"),
        (lambda m: vars(m.fields[0]).update(offset=23), "field x .* inside a point of 26 bytes"),
        (lambda m: vars(m.fields[1]).update(datatype=99), "field y .datatype 99"),
        (lambda m: vars(m.fields[0]).update(count=2), "one number per point"),
    ],
)
def test_a_broken_cloud_is_refused_with_the_cause(damage, cause):
    message = pack(SCAN, LAYOUTS["hesai"])
    damage(message)
    with pytest.raises(CloudError, match=cause):
        decode(message)


def test_a_broken_field_that_is_not_needed_does_no_harm():
    message = pack(SCAN, LAYOUTS["hesai"])
    message.fields[3].offset = 1000
    assert decode(message)[0].point_times is not None


def test_the_real_message(data_dir):
    serialized = (data_dir / "formats/pointcloud2_step26.cdr").read_bytes()
    store = get_typestore(Stores.ROS2_HUMBLE)
    scan, warnings = decode(store.deserialize_cdr(serialized, "sensor_msgs/msg/PointCloud2"))
    assert (scan.points.shape, scan.stamp_ns, warnings) == ((64000, 3), STAMP_NS, [])
    np.testing.assert_allclose(scan.points[0], [-0.0310211, 1.1178442, 0.289541], atol=1e-6)
    assert (scan.point_times.min(), scan.point_times.max()) == pytest.approx((0, 0.0498), abs=1e-4)


def livox_bytes(form, frame_id, header_ns=STAMP_NS):
    """Serialized by rosbags, as a check on our reading of the format."""
    store = get_typestore(Stores.ROS1_NOETIC if form == "ros1" else Stores.ROS2_HUMBLE)
    for name, fields in {
        "CustomPoint": "uint32 offset_time,float32 x,float32 y,float32 z,uint8 a,uint8 b,uint8 c",
        "CustomMsg": "std_msgs/Header header,uint64 timebase,uint32 point_num,uint8 lidar_id,"
        "uint8[3] rsvd,CustomPoint[] points",
    }.items():
        store.register(get_types_from_msg(fields.replace(",", "\n"), f"livox/msg/{name}"))
    types, kind = store.types, "livox/msg/CustomMsg"
    stamp = types["builtin_interfaces/msg/Time"](*divmod(header_ns, 10**9))
    header = types["std_msgs/msg/Header"](*([7] if form == "ros1" else []), stamp, frame_id)
    points = [
        types["livox/msg/CustomPoint"](round(time * 1e9), *point, 1, 2, 3)
        for time, point in zip(SCAN.point_times, SCAN.points, strict=True)
    ]
    message = types[kind](header, STAMP_NS, len(points), 0, np.zeros(3, np.uint8), points)
    if form == "ros1":
        return bytes(store.serialize_ros1(message, kind))
    return bytes(store.serialize_cdr(message, kind, little_endian=form == "little"))


@pytest.mark.parametrize("frame_id", ["", "lidar", "livox_frame", "livox_frame_2"])
@pytest.mark.parametrize("form", ["little", "big", "ros1"])
def test_livox_custom_messages(form, frame_id):
    decoder = CloudDecoder(Config(), pytest.fail)
    scan = decoder.decode_livox(livox_bytes(form, frame_id), ros1=form == "ros1")
    assert (scan.stamp_ns, scan.frame_id) == (STAMP_NS, frame_id)
    np.testing.assert_array_equal(scan.points, SCAN.points)
    np.testing.assert_allclose(scan.point_times, SCAN.point_times, atol=1e-7)


def test_a_livox_on_its_own_clock_takes_the_header_stamp():
    serialized = livox_bytes("little", "lidar", header_ns=5 * 10**9)
    assert CloudDecoder(Config(), pytest.fail).decode_livox(serialized).stamp == 5


def test_a_livox_message_cut_anywhere_is_refused():
    serialized = livox_bytes("little", "lidar")
    for length in [*range(80), len(serialized) - 1]:
        with pytest.raises(CloudError):
            CloudDecoder(Config(), pytest.fail).decode_livox(serialized[:length])
