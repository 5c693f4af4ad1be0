"""docs/nav2.md's two days, with config/'s files: both real nodes, two LiDARs, wheels on /tf."""

from pathlib import Path

import pytest
import yaml
from lidar_rigs import ENDS, scans_of, true_poses
from map_rig import TF_REMAPS, Mapping, matrix_of
from nav_msgs.msg import OccupancyGrid
from point_worlds import distances, pose
from ros_rig import stamp_of

from adaptive_odom.io.frames import transform_of
from adaptive_odom.io.grid_file import read_grids
from adaptive_odom.ros.messages import (
    LATCHED,
    TFMessage,
    header_of,
    scan_message,
    transform_message,
)

CONFIG = Path(__file__).parents[2] / "config"
SCENE, WHEELS_START = "street", pose(4, -7, yaw=1.0)


def for_namespace(file, rig, folder):
    sections = yaml.safe_load((CONFIG / file).read_text())
    (folder / file).write_text(yaml.safe_dump({rig.namespace: sections}))
    return "--params-file", str(folder / file)


def drive_through(rig, odometry, mapping, lidars, scans):
    """Returns the stamps of the first pose, and of the wheels' first transform."""
    mapping.wait_for_odometry(odometry)
    poses_before, stamps = len(odometry.odometry), [scan.stamp_ns + 150_000_000 for scan in scans]
    for scan, stamp_ns, wheels in zip(scans, stamps, true_poses(SCENE, stamps), strict=True):
        link = transform_message(header_of(stamp_ns, "odom"), "base_link", WHEELS_START @ wheels)
        mapping.send("map_tf", TFMessage(transforms=[link]))
        received = odometry.node._health.counts["received"]
        lidars[scan.lidar].publish(scan_message(scan))
        rig.wait(lambda received=received: odometry.node._health.counts["received"] > received)
        rig.wait(lambda: not odometry.node._worker.waiting())
        rig.wait(lambda: mapping.node._done >= len(odometry.odometry) - poses_before)
    return stamp_of(odometry.odometry[poses_before]), stamps[0]


@pytest.mark.skipif(not TFMessage, reason="needs tf2_msgs")
def test_map_a_site_save_the_grid_and_localise_the_next_day(rig, tmp_path):
    file, site = for_namespace("nav2_wheels.yaml", rig, tmp_path), str(tmp_path / "site.pcd")
    odometry = rig.start(*file, *TF_REMAPS, topic="front,rear")
    lidars = [odometry.connect(topic=lidar.frame) for lidar in ENDS]
    mounts = [transform_message(header_of(0, "base_link"), e.frame, e.mount) for e in ENDS]
    mapping = Mapping(rig, *file, map_file=site)
    static = rig.peer.create_publisher(TFMessage, "map_tf_static", LATCHED)
    static.publish(TFMessage(transforms=mounts))
    odometry.wait_for_mount("front", "rear")
    scans = scans_of(SCENE, ENDS, 3.0, 1.8)
    origin_ns, _ = drive_through(rig, odometry, mapping, lidars, scans)
    assert mapping.save().success and mapping.node._dropped == 0 and "Skipping" not in rig.log
    mapping.close()

    odometry.trigger("reset")
    scans = [scan for scan in scans if scan.stamp_ns > origin_ns + 2 * 10**8]
    x, y = true_poses(SCENE, [origin_ns, scans[0].stamp_ns])[1, :2, 3]
    mapping = Mapping(rig, *file, prior_map=site, initial_pose=f"{x},{y + 0.5},0")
    grid, (saved,) = mapping.latched(OccupancyGrid, "map"), read_grids(tmp_path / "site.yaml")
    assert list(grid.data) == saved.cells.ravel().tolist() and {0, 100} <= set(grid.data)
    tf = mapping.listen(TFMessage, "map_tf", listeners=2)
    _, wheels_ns = drive_through(rig, odometry, mapping, lidars, scans)
    last_ns = stamp_of(odometry.odometry[-1])
    rig.wait(lambda: mapping.poses and stamp_of(mapping.poses[-1]) == last_ns)
    truth = true_poses(SCENE, [origin_ns, last_ns])[1]
    assert distances(matrix_of(mapping.poses[-1]), truth) < 0.2

    def sent():
        links = [link for message in tf for link in message.transforms]
        return [e for e in links if (e.child_frame_id, stamp_of(e)) == ("odom", last_ns + 10**9)]

    (link,) = rig.wait(sent)
    T_map_odom = transform_of(link.transform.translation, link.transform.rotation)
    T_odom_base = WHEELS_START @ true_poses(SCENE, [wheels_ns, last_ns])[1]
    assert distances(T_map_odom @ T_odom_base, matrix_of(mapping.poses[-1])) < 0.01


def test_the_file_for_robot_localization_names_what_the_nodes_send(rig, tmp_path):
    name = "nav2_robot_localization.yaml"
    ekf = yaml.safe_load((CONFIG / name).read_text())["ekf_filter_node"]["ros__parameters"]
    file = for_namespace(name, rig, tmp_path)
    odometry = rig.start(*file, *TF_REMAPS)
    Mapping(rig, *file, map_file=str(tmp_path / "site.pcd"))
    settings = odometry.node.settings
    assert rig.peer.resolve_topic_name(ekf["odom1"]) == odometry.node.resolve_topic_name("~/odom")
    assert settings.base_frame == ekf["base_link_frame"] and not settings.publish_tf
    assert ekf["world_frame"] == ekf["odom_frame"] != settings.odom_frame
    assert len(ekf["odom0_config"]) == len(ekf["odom1_config"]) == 15
    assert rig.wait(lambda: rig.peer.count_publishers(f"{rig.namespace}/map"))
    assert "unknown parameter" not in rig.log
