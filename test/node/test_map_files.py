"""No map is lost: to a second start, a restarted odometry, a failed save or a crash."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from map_rig import PRIVATE, Mapping, make_node, matrix_of
from nav_msgs.msg import OccupancyGrid
from point_worlds import distances, drive, path, pose, yard
from ros_rig import stamp_of
from scipy.spatial import cKDTree

from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.io.grid_file import Grid, read_grids, write_grids
from adaptive_odom.mapping import Mapper
from adaptive_odom.ros.launching.finish import Finisher
from adaptive_odom.ros.messages import cloud_message, header_of
from adaptive_odom.ros.scan_status import ScanStatus, status_message

ELSEWHERE = pose(120, -40, 7, yaw=2.0)
GRID = "adaptive_odom_map/grid"


@pytest.fixture(scope="module")
def short_drive():
    return drive(yard(), path((0, 0), (5, 0)))


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    folder = tmp_path_factory.mktemp("yesterday")
    with Mapper(loops=False, grid=True) as mapper:
        for scan in drive(yard(), path((0, 0), (16, 0))):
            mapper.add(scan)
        mapper.save(folder / "site.pcd")
        mapper.save_grid(folder / "site.yaml")
    return folder


def points_in(file):
    return read_cloud(file).points[:, :3]


def share_in_yard(points):
    """Of the points above the floor, as the floor fits wherever it is laid."""
    return np.mean(cKDTree(yard()).query(points[points[:, 2] > 0.5])[0] < 0.15)


def assert_shows(message, grid):
    info, corner = message.info, message.info.origin.position
    assert message.header.frame_id == "map" and (corner.x, corner.y) == pytest.approx(grid.origin)
    assert info.resolution == pytest.approx(grid.resolution)
    np.testing.assert_array_equal(np.reshape(message.data, (info.height, info.width)), grid.cells)


def test_a_second_start_keeps_the_earlier_map_and_grid(rig, short_drive, yesterday, tmp_path):
    shutil.copytree(yesterday, tmp_path, dirs_exist_ok=True)
    os.utime(tmp_path / "site.yaml", (2e9, 2e9))  # a grid is saved after its map
    mapping = Mapping(rig, map_file=str(tmp_path / "site.pcd"))
    mapping.feed(short_drive[:-1])
    assert {0, 100} <= set(mapping.latched(OccupancyGrid, GRID).data)
    answer = mapping.save().message
    mapping.feed(short_drive[-1:])
    mapping.close()
    (kept,) = tmp_path.glob("site.2*.pcd")
    assert kept.read_bytes() == (yesterday / "site.pcd").read_bytes() and str(kept) in answer
    (old_grid,) = read_grids(yesterday / "site.yaml")
    np.testing.assert_array_equal(read_grids(kept.with_suffix(".yaml"))[0].cells, old_grid.cells)
    assert len(points_in(tmp_path / "site.pcd")) < len(points_in(kept))
    assert len(list(tmp_path.iterdir())) == 6  # and no journal


def test_a_users_file_with_the_maps_name_is_not_taken_for_a_grid(rig, short_drive, tmp_path):
    (tmp_path / "site.yaml").write_text(settings := "/**: {ros__parameters: {}}")
    mapping = Mapping(rig, map_file=str(tmp_path / "site.pcd"))
    mapping.feed(short_drive[:3])
    answer = mapping.save()
    assert answer.success and "set grid_file" in answer.message
    assert (tmp_path / "site.yaml").read_text() == settings


def test_scans_after_a_restart_are_not_laid_over_the_map(rig, short_drive, tmp_path):
    mapping = Mapping(rig, map_file=str(tmp_path / "site.pcd"))
    mapping.feed(short_drive)
    mapping.feed(drive(yard(1), path((30, 30), (34, 30)), short_drive[0].pose), epoch=1)
    assert "site.apart1.pcd" in mapping.save().message
    assert share_in_yard(points_in(tmp_path / "site.pcd")) > 0.99
    assert share_in_yard(points_in(tmp_path / "site.apart1.pcd")) < 0.3


def test_it_extends_a_map_and_its_grid(rig, yesterday, tmp_path):
    old, new = yesterday / "site.pcd", tmp_path / "larger.pcd"
    for clash in ({"map_file": str(old)}, {"map_file": str(old.with_suffix(".ply"))}):
        with pytest.raises(ValueError, match="another name"):
            make_node(rig, mapping=True, prior_map=str(old), **clash)
    mapping = Mapping(
        rig, mapping=True, prior_map=str(old), map_file=str(new), initial_pose="6,1,0"
    )
    truth = path((6, 1), (33, 1), step=1.5)
    scans = drive(yard(), truth, ELSEWHERE)
    mapping.feed(scans)
    rig.wait(lambda: mapping.poses and stamp_of(mapping.poses[-1]) == scans[-1].stamp_ns)
    assert distances(matrix_of(mapping.poses[-1]), truth[-1]) < 0.1
    assert mapping.save().success and len(list(yesterday.iterdir())) == 3
    before, after = points_in(old), points_in(new)
    assert after[:, 0].min() == pytest.approx(before[:, 0].min(), abs=0.1)
    assert after[:, 0].max() > before[:, 0].max() + 12 and share_in_yard(after) > 0.99
    (grid,), (old_grid,) = (read_grids(file.with_suffix(".yaml")) for file in (new, old))
    assert (grid.cells == 0).sum() > (old_grid.cells == 0).sum()


def test_when_localising_it_sends_the_grid_of_the_bases_storey(rig, yesterday, tmp_path):
    cells = np.array([[0, 100, -1], [0, 0, 100]], np.int8)
    floors = [Grid(cells, 0.5, (1, 2), 0, -4.0), Grid(cells.T.copy(), 0.25, (3, 4), 0, 0.0)]
    write_grids(tmp_path / "floors.yaml", floors)
    settings = {"prior_map": str(yesterday / "site.pcd"), "initial_pose": "2,0,0"}
    with pytest.raises(ValueError, match=r"missing\.yaml"):
        make_node(rig, grid_file="missing.yaml", **settings)
    mapping = Mapping(rig, grid_file=str(tmp_path / "floors.yaml"), **settings)
    assert_shows(mapping.latched(OccupancyGrid, GRID), floors[0])
    grids = mapping.listen(OccupancyGrid, GRID)
    mapping.feed(drive(yard(), path((2, 0), (14, 0)), ELSEWHERE))
    assert_shows(rig.wait(lambda: grids)[0], floors[1])


def test_after_a_bag_the_map_is_saved_once_the_odometry_has_caught_up(rig, scans, tmp_path):
    odometry = rig.start(queue_size=10)
    mapping = Mapping(rig, map_file=str(tmp_path / "site.pcd"))
    mapping.wait_for_odometry(odometry)
    release = odometry.hold_up()
    odometry.send(*scans[:3])
    arguments = ["--ros-args", "-r", "/diagnostics:=diagnostics"]
    node = rclpy.create_node(
        "finish", namespace=rig.namespace, context=rig.peer.context, cli_args=arguments
    )
    finisher = Finisher(node)
    with ThreadPoolExecutor() as thread:
        saved = thread.submit(lambda: finisher.wait_for_odometry() or finisher.save_map())
        for _ in range(3):
            odometry.report(lambda values: values["scans waiting"] == "3")
        assert not saved.done()
        release.set()
        rig.wait(saved.done)
    node.destroy_node()
    assert saved.result() and mapping.node._done == 3 and (tmp_path / "site.pcd").exists()


def map_in_a_process(rig, scans, map_file):
    """The process, once these scans are in its map."""
    arguments = ["-p", f"map_file:={map_file}", *PRIVATE]
    process = rig.spawn_node(*arguments, program=("-m", "adaptive_odom.ros.mapping"))
    reports = []
    rig.peer.create_subscription(DiagnosticArray, "map_diagnostics", reports.append, 1)
    messages = [
        (
            status_message(ScanStatus(scan.stamp_ns, scan.status, 0, scan.pose), "odom"),
            cloud_message(header_of(scan.stamp_ns, "odom"), scan.points),
        )
        for scan in scans
    ]
    publishers = [
        rig.peer.create_publisher(type(message), f"adaptive_odom/{topic}", 100)
        for message, topic in zip(messages[0], ("status", "deskewed_points"), strict=True)
    ]
    rig.wait(lambda: len(reports) > 1 and all(p.get_subscription_count() for p in publishers))
    for pair in messages:
        for publisher, message in zip(publishers, pair, strict=True):
            publisher.publish(message)
    rig.wait(lambda: int(reports[-1].status[0].values[0].value) == len(scans))
    return process


def test_a_save_that_fails_at_shutdown_fails_the_program_and_loses_nothing(
    rig, short_drive, tmp_path
):
    process = map_in_a_process(rig, short_drive, tmp_path / "site.pcd")
    (tmp_path / "site.pcd").mkdir()
    assert rig.interrupt(process) == 1 and "The next start recovers it" in rig.log
    rig.forget(process)
    make_node(rig, map_file=str(tmp_path / "next.pcd")).destroy_node()
    assert share_in_yard(points_in(tmp_path / "site.recovered.pcd")) > 0.99


def test_the_next_start_recovers_from_a_crash(rig, short_drive, tmp_path):
    process = map_in_a_process(rig, short_drive, tmp_path / "site.pcd")
    make_node(rig, map_file=str(tmp_path / "site.pcd")).destroy_node()
    assert [file.name for file in tmp_path.iterdir()] == ["site.pcd.journal"]  # it is in use
    rig.wait(lambda: b"PLAC" in (tmp_path / "site.pcd.journal").read_bytes())
    process.kill()
    process.wait()
    rig.forget(process)
    with pytest.raises(ValueError, match=r"site\.pcd"):
        make_node(rig, prior_map=str(tmp_path / "site.pcd"))
    assert f"Recovered {tmp_path}/site.recovered.pcd" in rig.log
    recovered = points_in(tmp_path / "site.recovered.pcd")
    assert len(recovered) > len(short_drive[1].points) and share_in_yard(recovered) > 0.99
