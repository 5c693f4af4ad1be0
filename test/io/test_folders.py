import numpy as np
import pytest
from pypcd4 import Encoding, PointCloud
from recorded import ROS2, START_NS, clouds, random_scans, winding_poses

from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.trajectory_file import kitti_line

(SCAN,) = random_scans(1, points=40)
ROWS = np.column_stack([SCAN.points, SCAN.point_times])


def pcd(encoding):
    cloud = PointCloud.from_points(ROWS, ("x", "y", "z", "time"), [np.float32] * 4)
    return lambda path: cloud.save(path, encoding)


def ply(encoding, body, after=""):
    properties = "".join(f"property float {name}\n" for name in ("x", "y", "z", "time"))
    header = f"ply\nformat {encoding} 1.0\nelement vertex 40\n{properties}{after}end_header\n"
    return lambda path: path.write_bytes(header.encode() + body)


def windows_pcd(path):
    pcd(Encoding.ASCII)(path)
    path.write_bytes(path.read_bytes().replace(b" ", b" \t").replace(b"\n", b" \r\n"))


def terse_pcd(path):
    pcd(Encoding.ASCII)(path)
    text = path.read_text().replace("VERSION 0.7", "VERSION .6").replace("COUNT 1 1 1 1\n", "")
    assert "VERSION .6" in text and "COUNT" not in text
    path.write_text(text, "utf-8-sig")


PCL_ELEMENTS = "element face 0\nelement camera 1\nproperty float view_px\n"
TEXT = "".join(" ".join(map(repr, row)) + "\n" for row in ROWS.tolist()).encode()
WRITERS = {
    "ascii.pcd": pcd(Encoding.ASCII),
    "windows.pcd": windows_pcd,
    "terse.pcd": terse_pcd,
    "binary.PCD": pcd(Encoding.BINARY),
    "compressed.pcd": pcd(Encoding.BINARY_COMPRESSED),
    "ascii.ply": ply("ascii", TEXT),
    "little.PLY": ply("binary_little_endian", ROWS.astype("<f4").tobytes()),
    "big.ply": ply("binary_big_endian", ROWS.astype(">f4").tobytes()),
    "pcl.ply": ply("binary_little_endian", ROWS.astype("<f4").tobytes() + bytes(4), PCL_ELEMENTS),
    "kitti.BIN": ROWS.tofile,
    "nuscenes.pcd.bin": np.column_stack([ROWS, np.arange(40) % 32]).astype("f4").tofile,
}


def write_bins(folder, names):
    """Each scan has as many points as its place in `names`, counted from 1."""
    folder.mkdir(parents=True, exist_ok=True)
    for count, name in enumerate(names, 1):
        ROWS[:count].tofile(folder / name)
    return folder


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_points_and_any_times(tmp_path, name):
    WRITERS[name](tmp_path / name)
    (scan,) = recording = open_recording(tmp_path)
    np.testing.assert_allclose(scan.points, SCAN.points, atol=1e-6)
    if not name.lower().endswith(".bin"):
        np.testing.assert_allclose(scan.point_times, SCAN.point_times, atol=1e-6)
    assert recording.warnings == []


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0, 0.1, 0.77])
def test_a_cut_file_is_named_and_the_next_is_read(tmp_path, name, share):
    for prefix in "12":
        WRITERS[name](tmp_path / f"{prefix}{name}")
    whole = (tmp_path / f"1{name}").read_bytes()
    (tmp_path / f"1{name}").write_bytes(whole[: int(share * len(whole)) // 2 * 2 + bool(share)])
    recording = open_recording(tmp_path)
    assert [len(scan.points) for scan in recording] == [0, 40]
    assert f"1{name}: " in recording.warnings[0]


def test_natural_order_in_either_case_without_strays(tmp_path):
    write_bins(tmp_path, ["scan_1.bin", "Scan_2.BIN", "scan_10.bin", "SCAN_11.bin", "._scan_1.bin"])
    write_cloud(tmp_path / "whole.pcd", SCAN.points)
    scans = list(open_recording(tmp_path))
    assert [len(scan.points) for scan in scans] == [1, 2, 3, 4]
    assert [scan.stamp_ns for scan in scans] == [0, 10**8, 2 * 10**8, 3 * 10**8]


@pytest.mark.parametrize(
    "names",
    [
        ["1700000000.25", "1700000000.5"],
        ["1700000000250", "1700000000500"],
        ["1700000000250000", "1700000000500000"],
        ["1700000000250000000", "1700000000500000000"],
    ],
)
def test_file_names_that_are_times(tmp_path, names):
    write_bins(tmp_path, [f"{name}.bin" for name in names])
    for rate, stamps in ((None, [1700000000250000000, 1700000000500000000]), (2, [0, 5 * 10**8])):
        scans = list(open_recording(tmp_path, rate=rate))
        assert [len(scan.points) for scan in scans] == [1, 2]
        assert [scan.stamp_ns for scan in scans] == stamps


def test_messages_keep_their_stamps_unless_a_rate_is_given(tmp_path):
    for number, (_, message) in enumerate(clouds([SCAN, SCAN])):
        (tmp_path / f"{number}.cdr").write_bytes(ROS2.serialize_cdr(message, message.__msgtype__))
    assert [scan.stamp_ns for scan in open_recording(tmp_path)] == [START_NS, START_NS]
    assert [scan.stamp for scan in open_recording(tmp_path, rate=4)] == [0, 0.25]


def test_a_flood_of_bad_scans_hides_no_other_warning(tmp_path):
    for number in range(50):
        (tmp_path / f"{number}.bin").write_bytes(b"cut")
    recording = open_recording(tmp_path)
    assert len(list(recording)) == 50
    recording.warn("The disk is full")
    assert recording.warnings[20:] == [
        "Further warnings about single scans are left out",
        "The disk is full",
    ]


def test_part_of_a_sequence_takes_its_own_rows_of_times_and_poses(tmp_path):
    write_bins(tmp_path / "velodyne", ["000001.bin", "000003.bin"])
    (tmp_path / "times.txt").write_text("0\n0.5\n1\n1.5\n2\n")
    (tmp_path / "poses.txt").write_text("".join(map(kitti_line, winding_poses(5))))
    for path in (tmp_path, tmp_path / "velodyne"):
        recording = open_recording(path)
        assert [scan.stamp for scan in recording] == [0.5, 1.5]
        np.testing.assert_allclose(recording.reference.poses, winding_poses(5)[[1, 3]], atol=1e-8)


def test_too_few_times_are_refused_unless_a_rate_is_given(tmp_path):
    write_bins(tmp_path, ["0.bin", "1.bin", "2.bin"])
    (tmp_path / "times.txt").write_text("0\n0.1\n")
    with pytest.raises(ValueError, match="2 times for 3 scans"):
        open_recording(tmp_path)
    assert [scan.stamp for scan in open_recording(tmp_path, rate=2)] == [0, 0.5, 1]


def test_a_broken_reference_stops_only_a_run_that_asked_for_it(tmp_path):
    write_bins(tmp_path, ["0.bin", "1.bin"])
    (tmp_path / "poses.txt").write_text("1 2 3\n")
    assert "without a reference" in open_recording(tmp_path).warnings[0]
    with pytest.raises(ValueError, match="3 numbers per line"):
        open_recording(tmp_path, reference=str(tmp_path / "poses.txt"))


def test_what_is_no_single_recording_is_explained(tmp_path):
    with pytest.raises(FileNotFoundError):
        open_recording(tmp_path / "absent")
    with pytest.raises(ValueError, match="does not hold a bag"):
        open_recording(tmp_path)
    for sequence in ("00", "01"):
        write_bins(tmp_path / "sequences" / sequence / "velodyne", ["0.bin", "1.bin"])
    with pytest.raises(ValueError, match=r"(?s)several recordings.*00/velodyne.*01/velodyne"):
        open_recording(tmp_path)


def test_a_saved_map_is_a_pcd_file_and_a_failed_save_leaves_nothing(tmp_path):
    write_cloud(tmp_path / "map.pcd", ROWS.astype(float))
    np.testing.assert_array_equal(PointCloud.from_path(tmp_path / "map.pcd").numpy(), SCAN.points)
    (tmp_path / "taken").mkdir()
    with pytest.raises(IsADirectoryError, match="taken"):
        write_cloud(tmp_path / "taken", ROWS)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["map.pcd", "taken"]


@pytest.mark.parametrize("count", [3000, 3001])
@pytest.mark.parametrize("width", [3, 4])
def test_bin_rows_may_lack_the_reflectance(width, count, tmp_path):
    rows = np.random.default_rng(0).normal(0, (20, 15, 1, 0.3), (count, 4)).astype("f4")
    rows[:, :width].tofile(tmp_path / "0.bin")
    (scan,) = open_recording(tmp_path, kitti_correction=False)
    np.testing.assert_array_equal(scan.points[:, :3], rows[:, :3])
