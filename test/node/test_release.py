"""What the nodes of 0.1.0 and 0.2.0 offered on the ROS graph. test/release holds the rest."""

import json
import runpy
from pathlib import Path

import pytest
from rcl_interfaces.srv import DescribeParameters

from adaptive_odom.ros import node as node_module
from adaptive_odom.ros.mapping.node import MapNode
from adaptive_odom.ros.messages import TFMessage

ROOT = Path(__file__).parents[2]
RELEASES = sorted(file.parent for file in ROOT.glob("test/release/*/surface.json"))
SETTINGS = json.loads((RELEASES[-1] / "surface.json").read_text())["settings"]
PUBLISHED = {
    **dict.fromkeys(("~/odom", "~/odom_predicted"), "Odometry"),
    **dict.fromkeys(("~/alpha", "~/c", "~/edge/alpha", "~/edge/c"), "Float64"),
    **dict.fromkeys(("~/aligned_points", "~/local_map", "~/deskewed_points"), "PointCloud2"),
    "~/path": "Path",
    **dict.fromkeys(("/diagnostics", "~/status"), "DiagnosticArray"),
    **({"/tf": "TFMessage"} if TFMessage else {}),
}
READ = {
    "points": "PointCloud2",
    "initialpose": "PoseWithCovarianceStamped",
    **({"/tf_static": "TFMessage"} if TFMessage else {}),
}
DIAGNOSED = {
    *("state", "device", "plane alpha", "plane c (m)", "planes", "edge alpha", "edge c (m)"),
    *("edges", "inlier share", "iterations", "degenerate axes", "time per scan (ms)"),
    *("time behind earlier scans (ms)", "time added by node (ms)", "scans received"),
    *("scans tracked", "scans dropped", "scans skipped"),
    *("kernel", "age of last pose (s)", "elevation offset (deg)"),
}
MAP_PUBLISHED = {
    "~/pose": "PoseStamped",
    "~/status": "String",
    "~/map": "PointCloud2",
    "~/path": "Path",
    "/diagnostics": "DiagnosticArray",
}
MAP_SETTINGS = {
    **dict.fromkeys(("prior_map", "map_file"), ""),
    **{"map_frame": "map", "invert_tf": False, "odometry_node": "adaptive_odom"},
}


def offered(ends):
    return {(end.topic_name, end.msg_type.__name__) for end in ends}


def resolved(node, topics):
    return {(node.resolve_topic_name(topic), kind) for topic, kind in topics.items()}


def test_topics_services_parameters_and_diagnostics_keep_their_names(rig, scans):
    assert "OdometryNode" in node_module.__all__
    handle = rig.start()
    node = handle.node
    handle.track(*scans[:2])
    assert node.get_name() == "adaptive_odom"
    for released, ends in ((PUBLISHED, node.publishers), (READ, node.subscriptions)):
        assert resolved(node, released) <= offered(ends)
    assert handle.report(lambda values: values["scans tracked"] == "2").keys() >= DIAGNOSED

    described = handle.call(DescribeParameters, "describe_parameters", names=list(SETTINGS))
    for descriptor, (name, released) in zip(described.descriptors, SETTINGS.items(), strict=True):
        assert not (released["live"] and descriptor.read_only), name
        assert type(node.get_parameter(name).value) is type(released["default"]), name
        for value in (released["bounds"] or ()) if released["live"] else ():
            assert handle.set(name, value).successful, (name, value)

    assert handle.trigger("reset").success
    assert "no map" in handle.trigger("save_map").message


def test_the_map_nodes_topics_service_and_parameters_keep_their_names(rig):
    node = MapNode(namespace=rig.namespace, context=rig.executor.context)
    try:
        assert node.get_name() == "adaptive_odom_map"
        assert resolved(node, MAP_PUBLISHED) <= offered(node.publishers)
        assert any(service.srv_name.endswith("/save_map") for service in node.services)
        assert {name: node.get_parameter(name).value for name in MAP_SETTINGS} == MAP_SETTINGS
    finally:
        node.destroy_node()


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_released_parameter_file_is_taken_without_a_complaint(rig, scans, release):
    handle = rig.start("--params-file", str(release / "odom.yaml"))
    assert handle.track(scans[0])[0].header.frame_id == "odom"
    assert "unknown parameter" not in rig.log


def test_every_launch_argument_is_still_declared():
    pytest.importorskip("launch_ros", reason="launch_ros has no wheel")
    description = runpy.run_path(str(ROOT / "launch/odom.launch.py"))["generate_launch_description"]
    declared = {argument.name for argument in description().get_launch_arguments()}
    assert declared >= {"config_file", "bag", "namespace", "rviz", "rqt", "use_sim_time", *SETTINGS}
    assert declared >= {"mapping", "prior_map", "map_frame"}
