"""What the node of 0.1.0 offered on the ROS graph. test/release holds the rest of that release."""

import json
import runpy
from pathlib import Path

import pytest
from rcl_interfaces.srv import DescribeParameters

from adaptive_odom.ros.messages import TFMessage
from adaptive_odom.ros.odometry import node as node_module

ROOT = Path(__file__).parents[2]
SETTINGS = json.loads((ROOT / "test/release/0.1.0/surface.json").read_text())["settings"]
PUBLISHED = {
    "~/odom": "Odometry",
    **dict.fromkeys(("~/alpha", "~/c", "~/edge/alpha", "~/edge/c"), "Float64"),
    **dict.fromkeys(("~/aligned_points", "~/local_map"), "PointCloud2"),
    "~/path": "Path",
    "/diagnostics": "DiagnosticArray",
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
}


def test_topics_services_parameters_and_diagnostics_keep_their_names(rig, scans):
    assert "OdometryNode" in node_module.__all__
    handle = rig.start()
    node = handle.node
    handle.track(*scans[:2])
    assert node.get_name() == "adaptive_odom"
    for released, ends in ((PUBLISHED, node.publishers), (READ, node.subscriptions)):
        offered = {(end.topic_name, end.msg_type.__name__) for end in ends}
        assert {(node.resolve_topic_name(t), kind) for t, kind in released.items()} <= offered
    assert handle.report(lambda values: values["scans tracked"] == "2").keys() >= DIAGNOSED

    described = handle.call(DescribeParameters, "describe_parameters", names=list(SETTINGS))
    for descriptor, (name, released) in zip(described.descriptors, SETTINGS.items(), strict=True):
        assert not (released["live"] and descriptor.read_only), name
        assert type(node.get_parameter(name).value) is type(released["default"]), name
        for value in (released["bounds"] or ()) if released["live"] else ():
            assert handle.set(name, value).successful, (name, value)

    assert handle.trigger("reset").success
    assert "no map" in handle.trigger("save_map").message


def test_a_released_parameter_file_is_taken_without_a_complaint(rig, scans):
    handle = rig.start("--params-file", str(ROOT / "test/release/0.1.0/odom.yaml"))
    assert handle.track(scans[0])[0].header.frame_id == "odom"
    assert "unknown parameter" not in rig.log


def test_every_launch_argument_is_still_declared():
    pytest.importorskip("launch_ros", reason="launch_ros has no wheel")
    description = runpy.run_path(str(ROOT / "launch/odom.launch.py"))["generate_launch_description"]
    declared = {argument.name for argument in description().get_launch_arguments()}
    assert declared >= {"config_file", "bag", "namespace", "rviz", "rqt", "use_sim_time", *SETTINGS}
