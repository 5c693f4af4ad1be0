"""Input past all reason is refused in one line, and takes little memory."""

import struct
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

from adaptive_odom.io.cloud_file import read_cloud, write_cloud
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.settings_file import read_settings
from adaptive_odom.io.trajectory_file import read_trajectory
from adaptive_odom.node_config import NodeConfig

MEGABYTE = 2**20
PCD = "FIELDS x y z d\nSIZE 4 4 4 4\nTYPE F F F F\nCOUNT 1 1 1 {}\nPOINTS {}\nDATA {}\n"
PLY = "ply\nformat {} 1.0\nelement vertex {}\n{}property float x\nend_header\n"
NPY = b"\x93NUMPY\1\0\x76\0" + b"{'descr':'<f4','fortran_order':False,'shape':(999999999,4)}".ljust(
    118
)


@contextmanager
def within(size):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < size
    finally:
        tracemalloc.stop()


def aliases(levels, members):
    lines = (f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * members)}]" for i in range(levels))
    return "\n".join(["a0: &a0 [1]", *lines])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: &a {x: *a, y: *a}", "refers to itself"),
        ("a: &a {b: [{c: *a}]}", "refers to itself"),
        (aliases(9, 9), "limit of 10000 values"),
        (aliases(100, 1), "limit of 32 levels"),
        ("a: " + "[" * 5000, "limit of 32 levels"),
        ("".join(" " * depth + "a:\n" for depth in range(1000)), "limit of 32 levels"),
        ("# a comment\n" * 100_000, "limit for such a file is 1 MB"),
    ],
    ids=range(7),
)
def test_settings(tmp_path, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    with within(8 * MEGABYTE), pytest.raises(ValueError, match=f"^[^\n]*{cause}[^\n]*$"):
        read_settings(tmp_path / "a.yaml", NodeConfig, pytest.fail)


def test_an_alias_within_reason_is_followed(tmp_path):
    (tmp_path / "a.yaml").write_text("min_range: &near 2\nvoxel_size: *near")
    assert read_settings(tmp_path / "a.yaml", NodeConfig, pytest.fail)["voxel_size"] == 2


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.pcd", PCD.format(2 * 10**9, 1, "binary"), "COUNT of 2000000000"),
        ("a.pcd", PCD.format(2 * 10**9, 1, "ascii"), "COUNT of 2000000000"),
        ("a.pcd", PCD.format(9000, 1, "binary"), "COUNT of 9000"),
        ("a.pcd", PCD.format(1, 10**12, "binary"), "of its 1000000000000 points"),
        ("a.pcd", PCD.format(1, 10**12, "ascii") + "1 2 3 4\n#", "1 of its 1000000000000 points"),
        (
            "a.pcd",
            PCD.format(1, 2**27, "binary_compressed").encode() + struct.pack("<II", 64, 2**31),
            "cannot unpack",
        ),
        ("a.ply", PLY.format("binary_little_endian", 10**12, ""), "of its 1000000000000 points"),
        ("a.ply", PLY.format("binary_big_endian", 1, "property list uint float h\n"), "COUNT"),
        ("a.npy", NPY, "not a readable .npy"),
        ("a.xyz", "1 " * 40_000 + "\n", "over 1000 values"),
    ],
    ids=range(10),
)
def test_scans(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(
        (content if isinstance(content, bytes) else content.encode()) + b"1" * 99
    )
    with within(8 * MEGABYTE), pytest.raises(ValueError, match=f"^[^\n]*{cause}[^\n]*$"):
        open_recording(tmp_path / name)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize("offset", [100, 247], ids=["records", "points"])
def test_a_las_header_that_counts_too_much(tmp_path, suffix, offset):
    path = tmp_path / f"a{suffix}"
    write_cloud(path, np.ones((10, 3)))
    data = bytearray(path.read_bytes())
    data[offset : offset + 4] = b"\xff" * 4
    path.write_bytes(data)
    with within(64 * MEGABYTE), pytest.raises(ValueError, match=path.name):
        read_cloud(path)


def test_a_pickle_is_not_run(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="Python objects"):
        open_recording(tmp_path / "a.npy")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("words\n" * 20_000, "first 10000 lines"), ("1" * 90_000 + "x 0 0 0", "not a plain number")],
    ids=["words", "digits"],
)
def test_references(tmp_path, text, cause):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_trajectory(tmp_path / "a.txt")


def test_a_long_reference_takes_a_few_times_its_size(tmp_path):
    rows = np.random.default_rng(0).normal(size=(12_000, 8))
    rows[:, 0] = 1.7e9 + np.arange(len(rows)) / 200
    rows[:, 4:] /= np.linalg.norm(rows[:, 4:], axis=1, keepdims=True)
    np.savetxt(tmp_path / "a.txt", rows, "%.9f")
    with within(6 * (tmp_path / "a.txt").stat().st_size):
        poses = read_trajectory(tmp_path / "a.txt").poses
    np.testing.assert_allclose(poses[:, :3, 3], rows[:, 1:4], atol=1e-9)
