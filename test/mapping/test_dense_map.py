import errno
import signal
import subprocess
import sys
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from failures import disk_full_at
from grid_sites import BEAMS as SIXTEEN
from grid_sites import LASER, along, block, scanned
from grid_sites import room as hall
from point_worlds import pose
from scipy.spatial import cKDTree

from adaptive_odom import Status
from adaptive_odom.geometry import transform_points
from adaptive_odom.io.cloud_file import read_cloud, write_cloud
from adaptive_odom.mapping import Mapper, PosedScan
from adaptive_odom.mapping.dense.dense_map import DenseMap
from adaptive_odom.simulation.sensors import Spinning

ROOM = np.array([[-8.0, -5.0, -1.0], [8.0, 5.0, 2.0]])
BEAMS = Spinning(32, 360, (-25.0, 25.0))


def room_scan(number, walker=False, speed=0.1, y=0.0):
    """A room with a thin post in it. Intensities say what was hit: 1 room, 2 post, 3 walker."""
    rng, eye = np.random.default_rng(number), np.array([speed * number - 2, y, 0.0])
    rays = BEAMS.directions(np.arange(360) / 3600, rng).reshape(-1, 3).astype(float)
    ranges = [((ROOM[:, None] - eye) / rays).max(axis=0).min(axis=1)]
    for centre, size in [
        ((0, 2, 0), (0.1, 0.1, 9)),
        ((3 - 0.15 * number, -2, 0.1), (0.5, 0.5, 1.5)),
    ]:
        ends = (np.add(centre, np.outer([-0.5, 0.5], size))[:, None] - eye) / rays
        enter, leave = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
        ranges.append(np.where((enter > 0) & (enter < leave), enter, np.inf))
    ranges = np.array(ranges[: 2 + walker])
    points = eye + rays * (ranges.min(axis=0) + rng.normal(0, 0.01, len(rays)))[:, None]
    return PosedScan(number * 10**8, pose(*eye), Status.OK, points, ranges.argmin(axis=0) + 1.0)


def saved(scans, path):
    with Mapper(loops=False) as mapper:
        for scan in scans:
            mapper.add(scan)
        count = mapper.save(path)
    cloud = read_cloud(path)
    assert len(cloud.points) == count
    return cloud


def voxels(points):
    return len(np.unique(np.floor(points / 0.05).astype(int) @ [1, 10**4, 10**8]))


def shares_kept(scans, cloud):
    points = np.vstack([scan.points for scan in scans])
    labels = np.concatenate([scan.intensities for scan in scans])
    return [(cloud.intensities == k).sum() / voxels(points[labels == k]) for k in (1, 2, 3)]


def test_the_map_holds_what_stood_still_and_not_what_moved(tmp_path):
    scans = [room_scan(number, walker=True) for number in range(45)]
    cloud = saved(scans, tmp_path / "map.ply")
    points = np.vstack([scan.points for scan in scans])
    room, post, walker = shares_kept(scans, cloud)
    assert 0.99 < room < 1.001 and post > 0.9 and walker < 0.03
    assert cKDTree(points).query(cloud.points[::50])[0].max() < 1e-4


@pytest.mark.parametrize("sensors", [1, 2])
def test_rays_are_followed_from_their_own_origins(tmp_path, sensors):
    scans = []
    for number in range(45):
        parts = [room_scan(number, walker=True, y=y) for y in (0.0, 1.0)[:sensors]]
        origins = np.vstack([np.tile(part.position, (len(part.points), 1)) for part in parts])
        scan = replace(
            parts[0],
            pose=pose(0, 0, -1) @ parts[0].pose @ pose(0, -4),  # on the floor, behind the walker
            points=np.vstack([part.points for part in parts]),
            intensities=np.concatenate([part.intensities for part in parts]),
            origins=origins if sensors > 1 else origins[0],
        )
        scans.append(scan.moved(pose(30, 20, yaw=1)))
    room, post, walker = shares_kept(scans, saved(scans, tmp_path / "map.ply"))
    assert room > 0.99 and post > 0.9 and walker < 0.03


@pytest.mark.parametrize(("sensor", "ahead"), [(SIXTEEN, 2.0), (SIXTEEN, -3.0), (LASER, 2.0)])
def test_someone_who_keeps_pace_with_the_sensor_leaves_no_trail(tmp_path, sensor, ahead):
    def shapes(number):
        x = ahead + 0.25 * number
        return [*hall(-6, 16, -3, 3), block(x - 0.2, x + 0.2, -0.25, 0.25, z1=1.7)]

    scans = scanned(shapes, along((0, 0, 0.8), (10, 0, 0.8), step=0.25), sensor)
    x, y, z = saved(scans, tmp_path / "map.pcd").points.T
    in_the_lane = (np.abs(y) < 0.4) & (np.abs(x - ahead - 5) < 3)
    assert (in_the_lane & (z > 0.1) & (z < 2)).sum() < 10
    every = np.vstack([scan.points for scan in scans])
    assert (np.abs(y) > 0.4).sum() > 0.99 * voxels(every[np.abs(every[:, 1]) > 0.4])


def test_an_extended_map_holds_the_old_one_even_far_from_the_origin(tmp_path):
    scan, far = room_scan(0), pose(500_000, 5_400_000, 300)
    old = transform_points(far, room_scan(30).points)
    write_cloud(tmp_path / "old.ply", np.vstack([old, [[np.nan, 0, 0]]]))
    with closing(DenseMap()) as dense:
        dense.add(0, scan)
        dense.flush()
        dense.add(1, scan.moved(pose(100)))
        dense.save(tmp_path / "new.pcd", np.array([far, far * np.nan]), tmp_path / "old.ply")
    points = read_cloud(tmp_path / "new.pcd").points
    expected = np.vstack([old, transform_points(far, scan.points)])
    assert cKDTree(points).query(expected)[0].max() < 0.09
    assert cKDTree(expected).query(points)[0].max() < 1e-3


@pytest.mark.parametrize("origins", [np.zeros((4, 3)), np.zeros(2), np.full(3, np.nan)])
def test_origins_that_do_not_fit_the_points_are_refused(origins):
    with pytest.raises(ValueError, match="origins must"):
        PosedScan(0, np.eye(4), Status.OK, np.zeros((5, 3)), origins=origins)


def test_rows_that_are_not_finite_and_poses_that_are_guesses_are_left_out(tmp_path):
    scan = room_scan(0)
    points = scan.points.copy()
    points[scan.intensities == 2] = np.nan
    lost = replace(scan, status=Status.LOST, points=scan.points + 100)
    cloud = saved([replace(scan, points=points), lost], tmp_path / "map.pcd")
    assert (cloud.intensities == 1).all() and np.abs(cloud.points).max() < 9


def test_a_map_without_intensities_has_no_such_field(tmp_path):
    assert saved([replace(room_scan(0), intensities=None)], tmp_path / "a.pcd").intensities is None


def test_scans_follow_their_corrections(tmp_path):
    scans, correction = [room_scan(0), room_scan(1)], pose(100, -70, 3, yaw=1)
    with closing(DenseMap()) as dense:
        dense.add(0, scans[0])
        dense.flush()
        dense.add(1, scans[1])
        dense.save(tmp_path / "map.pcd", np.array([np.eye(4), correction]))
    expected = np.vstack([scans[0].points, transform_points(correction, scans[1].points)])
    assert cKDTree(read_cloud(tmp_path / "map.pcd").points).query(expected)[0].max() < 0.09


def test_standing_still_does_not_fill_the_disk():
    scan = room_scan(0, speed=0)
    with Mapper(loops=False) as mapper, disk_full_at(2 * 16 * len(scan.points)):
        for number in range(60):
            mapper.add(replace(scan, stamp_ns=number * 10**9))
        assert len(mapper.corrections()) == 60


def test_a_full_disk_leaves_the_earlier_map_whole_and_the_next_save_works(tmp_path):
    path = tmp_path / "map.pcd"
    with Mapper(loops=False) as mapper:
        mapper.add(room_scan(0))
        first, earlier = mapper.save(path), path.read_bytes()
        mapper.add(room_scan(1))
        with disk_full_at(len(earlier)), pytest.raises(OSError) as refusal:
            mapper.save(path)
        assert refusal.value.errno == errno.EFBIG
        assert path.read_bytes() == earlier and list(tmp_path.iterdir()) == [path]
        assert mapper.save(path) > first


def test_a_kill_while_saving_leaves_the_earlier_map_whole(tmp_path):
    path = tmp_path / "map.pcd"
    path.write_bytes(b"the earlier map")
    program = """
import os, signal, sys, numpy as np
from adaptive_odom import Status
from adaptive_odom.mapping import Mapper, PosedScan
mapper = Mapper(loops=False)
mapper.add(PosedScan(0, np.eye(4), Status.OK, np.random.default_rng(0).normal(0, 9, (999, 3))))
os.fsync = lambda _: os.kill(os.getpid(), signal.SIGKILL)
mapper.save(sys.argv[1])
"""
    assert subprocess.run([sys.executable, "-c", program, path]).returncode == -signal.SIGKILL
    assert path.read_bytes() == b"the earlier map"
