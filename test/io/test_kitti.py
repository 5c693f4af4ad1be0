import math
import shutil

import numpy as np
import pytest
from recorded import winding_poses

from adaptive_odom.geometry import invert
from adaptive_odom.io import kitti
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.trajectory_file import kitti_line


def ring_by_ring(laser_height):
    """A 64-beam scan in KITTI's order and field of view."""
    elevation = np.radians(np.repeat(np.linspace(2, -24, 64), 500))
    azimuth = np.tile(np.linspace(0.001, 2 * math.pi - 0.001, 500), 64)
    radius = np.random.default_rng(0).uniform(4, 40, len(azimuth))
    z = laser_height + radius * np.tan(elevation)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z, 0 * z]).astype(
        "f4"
    )


def elevations(points):
    return np.degrees(np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))


def test_the_correction_raises_the_elevation_alone():
    points = ring_by_ring(0.2)[:, :3]
    after = kitti.corrected(points)
    np.testing.assert_allclose(elevations(after) - elevations(points), 0.205, atol=1e-4)
    np.testing.assert_allclose(*(np.linalg.norm(p, axis=1) for p in (after, points)), rtol=1e-6)
    np.testing.assert_allclose(*(np.arctan2(p[:, 1], p[:, 0]) for p in (after, points)), atol=1e-6)
    assert not kitti.corrected(np.zeros((1, 3), "f4")).any()


@pytest.mark.parametrize(
    ("laser_height", "asked", "corrected"),
    [(0.2, None, True), (0.0, None, False), (0.2, False, False), (0.0, True, True)],
)
def test_the_points_decide_unless_the_user_does(tmp_path, laser_height, asked, corrected):
    folder = tmp_path / "kitti/sequences/00/velodyne"
    folder.mkdir(parents=True)
    points = ring_by_ring(laser_height)
    points.tofile(folder / "000000.bin")
    (scan,) = recording = open_recording(tmp_path, kitti_correction=asked)
    np.testing.assert_allclose(
        elevations(scan.points) - elevations(points), 0.205 * corrected, atol=1e-4
    )
    assert f"correction is {'on' if corrected else 'off'}" in recording.notes[0]


@pytest.mark.parametrize("name", ["kitti-01", "roundabout", "queue", "hall"])
def test_real_scans_are_told_apart_under_any_name(sequence, tmp_path, name):
    for file in sorted(sequence(name).rglob("*.bin"))[::15]:
        shutil.copy(file, tmp_path / "scan.bin")
        assert open_recording(tmp_path).kitti_correction == (name != "hall")


def test_camera_poses_are_moved_to_the_lidar_and_lidar_poses_are_not(tmp_path):
    home = tmp_path / "sequences/04"
    home.mkdir(parents=True)
    (tmp_path / ".other_disk").mkdir()
    (home / "velodyne").symlink_to(tmp_path / ".other_disk")
    (tmp_path / "poses").mkdir()
    for number in range(4):
        np.ones(4, "f4").tofile(home / f"velodyne/{number:06}.bin")
    T_camera_lidar = np.array([[0, -1, 0, 0], [0, 0, -1, -0.08], [1, 0, 0, -0.27], [0, 0, 0, 1]])
    poses = winding_poses(4)
    (home / "calib.txt").write_text(f"P0: {'1 ' * 12}\nTr: {kitti_line(T_camera_lidar)}")
    of_camera = T_camera_lidar @ poses @ invert(T_camera_lidar)
    (tmp_path / "poses/04.txt").write_text("".join(map(kitti_line, of_camera)))
    (tmp_path / "ours.txt").write_text("".join(map(kitti_line, poses)))
    for path in (tmp_path, home, home / "velodyne"):
        for reference in (None, str(tmp_path / "ours.txt")):
            recording = open_recording(path, reference=reference)
            np.testing.assert_allclose(recording.reference.poses, poses, atol=1e-8)
    (home / "calib.txt").unlink()
    recording = open_recording(home, kitti_correction=True)
    assert recording.reference is None
    assert "no calib.txt" in recording.warnings[0]


@pytest.mark.parametrize("suffix", ["bin", "txt"])
def test_a_raw_drive_with_oxts(tmp_path, suffix):
    drive = tmp_path / "2011_09_26/2011_09_26_drive_0001_sync"
    (drive / "oxts/data").mkdir(parents=True)
    (drive / "velodyne_points/data").mkdir(parents=True)
    (drive.parent / "calib_imu_to_velo.txt").write_text(
        "calib_time: 25-May-2012 16:47:16\nR: 1 0 0 0 1 0 0 0 1\nT: -0.8 0.3 -0.8\n"
    )
    # At 60 degrees north, 1e-5 degrees are 1.1132 m northwards and half of that eastwards.
    readings = ["60 8 100 0 0 0", f"60.00001 8.00001 101 0 {-math.pi / 2} {math.pi / 2}"]
    for number, reading in enumerate(readings):
        (drive / f"oxts/data/{number:010}.txt").write_text(reading + " 0" * 24 + "\n")
        scan = drive / f"velodyne_points/data/{number:010}.{suffix}"
        np.array([1, 2, 3, 0], "f4").tofile(scan, sep=" " if suffix == "txt" else "")
    for sensor in ("oxts", "velodyne_points"):
        dates = "2011-09-26 13:02:25.951199337\n2011-09-26 13:02:26.054281661\n"
        (drive / sensor / "timestamps.txt").write_text(dates)
    recording = open_recording(drive)
    stamps = [1317042145951199337, 1317042146054281661]
    assert [(s.stamp_ns, s.points.tolist()) for s in recording] == [
        (s, [[1, 2, 3]]) for s in stamps
    ]
    assert recording.reference.stamps_ns.tolist() == stamps
    first, second = recording.reference.poses
    np.testing.assert_allclose(first[:3, 3], [0.8, -0.3, 0.8])
    # Nose up and roof to the south: forward is up, left is west.
    np.testing.assert_allclose(second[:3, 3], [0.5566 + 0.3, 1.1132 - 0.8, 1 + 0.8], atol=1e-4)
