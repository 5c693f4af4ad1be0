"""References and settings, as people and their programs save them."""

import tracemalloc

import numpy as np
import pytest
from recorded import PERIOD_NS, START_NS, winding_poses

from adaptive_odom.config import values_of
from adaptive_odom.io.settings_file import format_settings, read_settings
from adaptive_odom.io.trajectory_file import kitti_line, read_trajectory, tum_line
from adaptive_odom.node_config import NodeConfig

POSES, STAMPS = winding_poses(3), [START_NS + i * PERIOD_NS for i in range(3)]
TUM, KITTI = "".join(map(tum_line, STAMPS, POSES)), "".join(map(kitti_line, POSES))
ROWS = [line.split() for line in TUM.splitlines()]
SETTINGS = "# réglages\n/**:\n  ros__parameters:\n    kernel_scale: 1e-3\n    deskew: false\n"

SAVED = {
    "plain": lambda text: text.encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "code page": lambda text: f"# é\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: f"\n{text}".replace("\n", " \n\n").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
}
TYPED = {
    "commas": lambda text: text.replace(" ", ","),
    "commas and spaces": lambda text: text.replace(" ", ", "),
    "decimal commas": lambda text: text.replace(".", ",").replace(" ", "\t"),
    "semicolons": lambda text: text.replace(".", ",").replace(" ", ";"),
    "quotes": lambda text: '"' + text.strip().replace(" ", '","').replace("\n", '"\n"') + '"',
    "margins": lambda text: "," + text.strip().replace(" ", ",").replace("\n", ",\n,"),
    "title": lambda text: f"Drive 7, north\n\n{text}",
}


def saved(folder, content):
    (folder / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "file"


def table(header, row):
    return "\n".join([header, *(",".join(row(cells)) for cells in ROWS)])


@pytest.mark.parametrize("text", [TUM, KITTI], ids=["TUM", "KITTI"])
@pytest.mark.parametrize("way", [*SAVED, *TYPED])
def test_a_reference_is_the_same_however_it_was_saved(tmp_path, text, way):
    read = read_trajectory(saved(tmp_path, {**SAVED, **TYPED}[way](text)))
    np.testing.assert_allclose(read.poses, POSES, atol=1e-8)
    assert read.stamps_ns.tolist() == STAMPS if text is TUM else read.stamps_ns is None


@pytest.mark.parametrize(
    "text",
    [
        "timestamp tx ty tz qx qy qz qw\n" + TUM,
        "".join(reversed(TUM.splitlines(keepends=True))),
        table("", lambda r: [f"{r[0].replace('.', '')}e-9", *(f"{float(v):e}" for v in r[1:])]),
        table("Time (s),X (m),Y (m),Z (m),qw,qx,qy,qz", lambda r: [*r[:4], r[7], *r[4:7]]),
        table(",t,x,y,z,qx,qy,qz,qw,remark", lambda r: ["0", *r, "looks fine"]),
        table(
            "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], "
            "q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]",
            lambda r: [r[0].replace(".", ""), *r[1:4], r[7], *r[4:7], "0"],
        ),
        table(
            "%time,field.header.stamp,field.header.frame_id,"
            + ",".join(f"field.pose.position.{axis}" for axis in "xyz")
            + "".join(f",field.pose.orientation.{axis}" for axis in "xyzw"),
            lambda r: ["1", r[0].replace(".", ""), "map", *r[1:]],
        ),
    ],
    ids=["header", "unsorted", "exponents", "w first", "pandas", "EuRoC", "rostopic"],
)
def test_columns_are_found_by_their_names(tmp_path, text):
    read = read_trajectory(saved(tmp_path, text))
    np.testing.assert_allclose(read.poses, POSES, atol=1e-6)
    assert read.stamps_ns.tolist() == STAMPS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows of numbers"),
        (b"\x89PNG\r\n\0\0", "not a text file"),
        (TUM + "1 2 3\n", "line 4: 3 values, not 8"),
        ("1 nan 0 0 0 0 0 1\n" + TUM, "line 1: 'nan' is not a plain number"),
        ("#N/A 0 0 0 0 0 0 1\n" + TUM, "line 1: '#N/A'"),
        ("1,234.5\t0\t0\t0\t0\t0\t0\t1", "'1,234.5' is not a plain number"),
        ("1,,0,0,0,0,0,1", "value 2 is missing"),
        ("1 1e999 0 0 0 0 0 1", "too large"),
        (TUM + "9 0 0 0 0 0 0 0\n", "line 4: .* unit quaternion"),
        (KITTI + "1 0 0 0 1 0 0 0 1 5 5 5\n", "line 4: not a row-major 3x4"),
    ],
)
def test_a_bad_reference_is_refused_with_the_line_and_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_trajectory(saved(tmp_path, text))


def test_a_bag_given_as_the_reference_is_refused_unread(tmp_path):
    with (tmp_path / "drive.db3").open("wb") as file:
        file.write(b"SQLite format 3\0")
        file.truncate(2**26)
    tracemalloc.start()
    with pytest.raises(ValueError, match="not a text file"):
        read_trajectory(tmp_path / "drive.db3")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


@pytest.mark.parametrize("way", SAVED)
def test_settings_are_the_same_however_they_were_saved(tmp_path, way):
    values = read_settings(saved(tmp_path, SAVED[way](SETTINGS)), NodeConfig, pytest.fail)
    assert values == {"kernel_scale": 0.001, "deskew": False}


@pytest.mark.parametrize(
    "text",
    [
        "max_range: 80",
        "adaptive_odom:\n  ros__parameters: {max_range: 8e1, use_sim_time: true}",
        "robot:\n  renamed:\n    ros__parameters: {max_range: '80'}",
        "/a/adaptive_odom: {ros__parameters: {max_range: 80}}\n"
        "/**: {ros__parameters: {max_range: 5}}\n"
        "driver: {ros__parameters: {max_range: 200}}",
    ],
)
def test_the_settings_for_our_node_are_found(tmp_path, text):
    assert read_settings(saved(tmp_path, text), NodeConfig, pytest.fail) == {"max_range": 80.0}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("deskew: true\nmax_rnage: 80", "line 2: .*did you mean 'max_range'"),
        ("max_range: 80,5", "decimal point"),
        ("max_range: 80 m", "must be a number"),
        ("max_range: -1", "must lie between"),
        ("threads: 1.5", "whole number"),
        ("deskew: maybe", "true or false"),
        ("kernel: [a, b]", "single value"),
        ("kernel: l2\nkernel: huber", "line 2: 'kernel' is set twice"),
        ("kernel = l2", "expected 'name: value'"),
        ("kernel: l2\n  threads: 1", "line 2: not valid YAML"),
        ("adaptive_odom:\n  kernel: l2", "need 'ros__parameters:'"),
        (b"base_frame: caf\xe9", "unknown encoding"),
        ("a: {ros__parameters: {}}\nb: {ros__parameters: {}}", "settings for /a and /b"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_settings(saved(tmp_path, text), NodeConfig, pytest.fail)


def test_a_file_that_sets_nothing_of_ours_gets_warnings(tmp_path):
    warnings = []
    assert read_settings(saved(tmp_path, "wheel_count: 4"), NodeConfig, warnings.append) == {}
    assert "'wheel_count' is ignored" in warnings[0]
    assert "holds no settings" in warnings[1]


def test_written_settings_read_back(tmp_path):
    config = NodeConfig(kernel_scale=1e-4, base_frame="no", odom_frame="1e3", deskew=False)
    file = saved(tmp_path, format_settings(config))
    assert read_settings(file, NodeConfig, pytest.fail) == values_of(config)
