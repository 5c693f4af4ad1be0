import sqlite3
import struct
import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from recorded import (
    assert_same_scans,
    clouds,
    odometry,
    random_scans,
    shuffle_rows,
    static_tf,
    winding_poses,
    write_mcap,
    write_ros1,
    write_ros2,
)

from adaptive_odom.geometry import se3_exp
from adaptive_odom.io.bag.writer import write_bag
from adaptive_odom.io.recording import open_recording

SCANS = random_scans(6)
STAMPS = [scan.stamp_ns for scan in SCANS]
POSES = winding_poses(6)
CONTAINERS = {
    "sqlite3": lambda at, m: write_ros2(at / "b", m),
    "mcap": lambda at, m: write_ros2(at / "b", m, "MCAP"),
    "sqlite3, files compressed": lambda at, m: write_ros2(at / "b", m, compression="FILE"),
    "sqlite3, messages compressed": lambda at, m: write_ros2(at / "b", m, compression="MESSAGE"),
    "mcap, files compressed": lambda at, m: write_ros2(at / "b", m, "MCAP", "FILE"),
    "mcap, chunks compressed": lambda at, m: write_ros2(at / "b", m, "MCAP", "STORAGE"),
    "bare db3, odd name": lambda at, m: (write_ros2(at / "b", m) / "b.db3").rename(at / "a?#.DB3"),
    "bare mcap": lambda at, m: write_mcap(at / "b.mcap", m),
    "mcap without chunks": lambda at, m: write_mcap(at / "b.mcap", m, use_chunking=False),
    "ros1": lambda at, m: write_ros1(at / "b.bag", m),
    "ros1 bz2": lambda at, m: write_ros1(at / "b.bag", m, "BZ2"),
    "ros1 lz4": lambda at, m: write_ros1(at / "b.bag", m, "LZ4"),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_scans_the_mount_and_the_reference(tmp_path, container):
    T_base_mast, T_mast_lidar = se3_exp(np.arange(6) / 9), se3_exp(np.arange(6)[::-1] / 7)
    messages = (
        static_tf("base_link", "mast", T_base_mast)
        + clouds(SCANS)
        + odometry(POSES, STAMPS, "base_link")
        + static_tf("mast", "lidar", T_mast_lidar)
    )
    recording = open_recording(CONTAINERS[container](tmp_path, messages), base_frame="base_link")
    assert_same_scans(recording, SCANS)
    assert (recording.scan_count, recording.cut_off, recording.warnings) == (6, False, [])
    np.testing.assert_allclose(recording.T_base_sensor, T_base_mast @ T_mast_lidar, atol=1e-12)
    np.testing.assert_allclose(
        recording.reference.poses, POSES @ T_base_mast @ T_mast_lidar, atol=1e-12
    )
    assert recording.reference.stamps_ns.tolist() == STAMPS


def test_parts_are_read_in_natural_order_without_metadata(tmp_path):
    for number, scan in zip((0, 1, 2, 9, 10, 11), SCANS, strict=True):
        write_mcap(tmp_path / f"drive_{number}.mcap", clouds([scan]))
    recording = open_recording(tmp_path)
    assert_same_scans(recording, SCANS)
    assert "metadata.yaml is missing" in recording.warnings[0]
    assert recording.notes == ["drive_0.mcap to drive_11.mcap are read as one bag"]


def test_a_missing_part_is_reported(tmp_path):
    write_mcap(tmp_path / "drive_0.mcap", clouds(SCANS))
    (tmp_path / "metadata.yaml").write_text("relative_file_paths: [drive_0.mcap, drive_1.mcap]")
    recording = open_recording(tmp_path)
    assert recording.cut_off
    assert "lists 2 files, and 1 are there" in recording.warnings[0]


def test_newer_part_names_are_one_bag_and_a_gap_is_noticed(tmp_path):
    names = [f"{number}_my_drive_2026_01_05-10_00_{number:02}.mcap" for number in range(8, 14)]
    for name, scan in zip(names, SCANS, strict=True):
        write_mcap(tmp_path / name, clouds([scan]))
    assert_same_scans(recording := open_recording(tmp_path), SCANS)
    assert not recording.cut_off
    (tmp_path / names[2]).unlink()
    recording = open_recording(tmp_path)
    assert recording.cut_off and "Part 10 of the bag" in recording.warnings[1]
    (tmp_path / "metadata.yaml").write_text("".join(f"  - path: {n}\n" for n in names))
    assert f"(missing: {names[2]})" in open_recording(tmp_path).warnings[0]


@pytest.mark.parametrize("order", [[1, 0, 2, 5, 3, 4], [5, 4, 3, 2, 1, 0], [3, 4, 5, 0, 1, 2]])
def test_rows_are_read_by_their_timestamps(tmp_path, order):
    scans = [replace(scan, stamp_ns=i * 10**9) for i, scan in enumerate(SCANS)]
    write_bag(tmp_path / "b", scans)
    shuffle_rows(tmp_path / "b/b.db3", order)
    assert_same_scans(open_recording(tmp_path / "b"), scans)


def test_a_recorders_clock_that_was_set_back_does_not_mix_two_runs(tmp_path):
    scans = random_scans(40, points=5)
    write_bag(tmp_path / "b", scans)
    with closing(sqlite3.connect(tmp_path / "b/b.db3")) as database, database:
        database.execute("UPDATE messages SET timestamp = timestamp - 1950000000 WHERE id > 20")
    assert_same_scans(open_recording(tmp_path / "b"), scans)


def test_unrelated_bags_are_not_joined(tmp_path):
    for name in ("garden.bag", "park.bag"):
        write_ros1(tmp_path / name, clouds(SCANS))
    with pytest.raises(ValueError, match=r"several bags.*garden\.bag, park\.bag"):
        open_recording(tmp_path)


def test_several_cloud_topics_need_a_choice(tmp_path):
    bag = write_ros2(tmp_path / "b", clouds(SCANS[:2], "/front") + clouds(SCANS[2:], "/rear"))
    with pytest.raises(ValueError, match=r"(?s)--topic.*/front .* 2 messages.*/rear .* 4 messages"):
        open_recording(bag)
    with pytest.raises(ValueError, match="did you mean '/front'"):
        open_recording(bag, "/frnt")
    assert_same_scans(open_recording(bag, "rear"), SCANS[2:])


@pytest.mark.parametrize(
    ("topics", "taken"),
    [
        (["/odom"], "/odom"),
        (["/odom", "/ground_truth/odom"], "/ground_truth/odom"),
        (["/wheel/odom", "/ekf/odom"], ""),
        (["/goal_pose"], ""),
    ],
)
def test_the_reference_is_taken_only_where_the_choice_is_plain(tmp_path, topics, taken):
    poses = [message for topic in topics for message in odometry(POSES, STAMPS, "lidar", topic)]
    bag = write_ros2(tmp_path / "b", clouds(SCANS) + poses)
    assert open_recording(bag).reference_name == taken
    assert open_recording(bag, reference=topics[0]).reference_name == topics[0]
    assert open_recording(bag, reference="none").reference is None
    with pytest.raises(ValueError, match=f"neither a file nor a pose topic.*{topics[0]}"):
        open_recording(bag, reference="/absent")


def test_a_rate_replaces_stamps_that_a_driver_left_at_zero(tmp_path):
    bag = write_ros2(tmp_path / "b", clouds(replace(scan, stamp_ns=0) for scan in SCANS[:3]))
    assert [scan.stamp for scan in open_recording(bag, rate=20)] == [0, 0.05, 0.1]


def test_a_missing_mount_is_never_assumed_in_silence(tmp_path):
    bag = write_ros2(tmp_path / "b", clouds(SCANS) + static_tf("base_link", "camera", POSES[1]))
    recording = open_recording(bag, base_frame="base_link")
    assert recording.base_frame == ""
    assert "'base_link' to the sensor's 'lidar'" in recording.warnings[0]


def test_a_damaged_message_keeps_its_place(tmp_path):
    bag = write_ros2(tmp_path / "b", clouds(SCANS))
    with closing(sqlite3.connect(bag / "b.db3")) as database, database:
        database.execute("UPDATE messages SET data = substr(data, 1, 90) WHERE id = 3")
    recording = open_recording(bag)
    assert [len(scan.points) for scan in recording] == [500, 500, 0, 500, 500, 500]
    assert "not a valid sensor_msgs/msg/PointCloud2" in recording.warnings[0]


def test_livox_messages_are_read(tmp_path):
    bag = write_ros2(tmp_path / "b", clouds(SCANS[:1]))
    head = struct.pack("<4siII6s6xQI4xI", b"\0\1\0\0", 5, 0, 6, b"livox", 5 * 10**9, 2, 2)
    points = struct.pack("<I3f4xI3f3x", 0, 1, 2, 3, 90_000_000, 4, 5, 6)
    with closing(sqlite3.connect(bag / "b.db3")) as database, database:
        database.execute("UPDATE topics SET type = 'livox_ros_driver2/msg/CustomMsg'")
        database.execute("UPDATE messages SET data = ?", [head + points])
    (scan,) = open_recording(bag)
    assert (scan.points.tolist(), scan.stamp_ns) == ([[1, 2, 3], [4, 5, 6]], 5 * 10**9)
    np.testing.assert_allclose(scan.point_times, [0, 0.09], atol=1e-7)


@pytest.mark.parametrize("container", ["sqlite3", "bare mcap", "mcap without chunks", "ros1"])
def test_memory_does_not_follow_the_size_of_the_bag(tmp_path, container):
    (scan,) = random_scans(1, points=5000)
    scans = [replace(scan, stamp_ns=scan.stamp_ns + i) for i in range(100)]
    bag = CONTAINERS[container](tmp_path, clouds(scans))
    next(iter(open_recording(bag)))  # imports are not the subject
    tracemalloc.start()
    count = sum(1 for _ in open_recording(bag))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 100
    assert peak < 20 * 16 * 5000


def test_a_written_bag_reads_back_and_is_not_overwritten(tmp_path):
    bag = tmp_path / "b"
    ends = [stamp + 90_000_004 for stamp in STAMPS]  # 0.09 s as float32
    write_bag(bag, zip(SCANS, POSES, strict=True))
    recording = open_recording(bag)
    assert_same_scans(recording, SCANS)
    np.testing.assert_allclose(recording.reference.poses, POSES, atol=1e-12)
    assert recording.reference.stamps_ns.tolist() == ends
    with pytest.raises(ValueError, match="exists already"):
        write_bag(bag, SCANS)
