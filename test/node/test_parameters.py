import math
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from rcl_interfaces.msg import ParameterEvent
from rcl_interfaces.srv import DescribeParameters
from ros_rig import assert_same_poses, pose_of
from std_msgs.msg import Float64

from adaptive_odom.config import settings_of, values_of
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.robust import kernel_names

ROOT = Path(__file__).parents[2]
SETTINGS = settings_of(NodeConfig)


def test_every_parameter_is_described_for_rqt_reconfigure(rig):
    described = rig.start().call(DescribeParameters, "describe_parameters", names=list(SETTINGS))
    for setting, descriptor in zip(SETTINGS.values(), described.descriptors, strict=True):
        assert descriptor.description and descriptor.read_only != setting.live
        assert setting.accepted in descriptor.description
        for span in [*descriptor.floating_point_range, *descriptor.integer_range]:
            assert (span.from_value, span.to_value) == setting.bounds
            assert span.step == (type(setting.default) is int)
    sliders = {d.name for d in described.descriptors if d.floating_point_range or d.integer_range}
    assert sliders == {"kernel_alpha_min", "kernel_alpha_step", "kernel_c_count"}
    assert ", ".join(kernel_names()) in described.descriptors[0].description


def test_a_number_may_come_as_text_or_in_the_other_type(rig):
    node = rig.start(elevation_offset=0.2)
    for name, sent, stored in [
        ("kernel_scale", "1e-2", 0.01),
        ("kernel_scale", 100, 100.0),
        ("kernel_c_count", "1e1", 10),
        ("kernel_c_count", 20.0, 20),
    ]:
        assert node.set(name, sent).successful
        assert repr(node.node.get_parameter(name).value) == repr(stored)
    assert not node.set("kernel_c_count", 20.5).successful
    assert node.get("elevation_offset").double_value == 0.2


def test_a_refusal_is_logged_and_puts_the_running_value_back_in_editors(rig):
    node = rig.start()
    events = node.listen(ParameterEvent, "/parameter_events")
    assert not node.set("kernel", "cauchi").successful
    assert "Refused kernel = 'cauchi': unknown kernel" in rig.log
    (shown,) = rig.wait(lambda: [p for event in events for p in event.changed_parameters])
    assert (shown.name, shown.value.string_value) == ("kernel", "adaptive")
    report = node.report(lambda values: "cauchi" in values["last parameter request"])
    assert report["kernel"] == "adaptive" and "Changed" not in rig.log

    assert node.set("kernel", "cauchy").successful and not node.set("kernal", "l2").successful
    assert "Changed kernel from 'adaptive' to 'cauchy'" in rig.log
    assert "no parameter 'kernal'; did you mean 'kernel'?" in rig.log
    node.report(lambda values: values["kernel"] == "cauchy")


def test_a_setting_that_the_kernel_does_not_use_says_so_and_waits_for_its_turn(rig, scans, offline):
    node = rig.start(kernel_tau=5.0)
    c = node.listen(Float64, "~/c")
    assert "kernel_tau is 5.0, which has no effect under the kernel 'adaptive'" in rig.log
    node.track(*scans[:4])
    assert node.set("kernel_scale", 0.3).successful
    assert "from 0.1 to 0.3, which has no effect under the kernel 'adaptive'" in rig.log
    node.track(*scans[4:6])
    assert_same_poses(node.odometry, offline(scans[:6]))
    assert node.set("kernel", "huber").successful
    node.track(scans[6])
    assert rig.wait(lambda: c[6:])[0].data == 0.3
    assert node.set("kernel_scale", 0.2).successful and rig.log.count("no effect") == 2


def test_the_kernel_changes_live(rig, scans):
    node = rig.start()
    alpha, c = node.listen(Float64, "~/alpha"), node.listen(Float64, "~/c")
    node.track(*scans[:3])
    for name, value in {"kernel": "barron", "kernel_alpha": -3, "kernel_scale": 0.25}.items():
        assert node.set(name, value).successful
    node.track(scans[3])
    rig.wait(lambda: len(alpha) == len(c) == 4)
    assert (alpha[-1].data, c[-1].data) == (-3.0, 0.25) != (alpha[-2].data, c[-2].data)
    assert node.get("kernel_alpha").double_value == -3.0


def test_a_kernels_name_may_carry_its_scale(rig, scans):
    node = rig.start(kernel="huber:0.2")
    c = node.listen(Float64, "~/c")
    node.track(*scans[:2])
    assert (node.get("kernel").string_value, node.get("kernel_scale").double_value) == (
        "huber",
        0.2,
    )
    assert node.set("kernel", "cauchy:0.05").successful
    for wrong, cause in (("l2:wide", "name:scale"), ("l2:0", "between"), ("hubber:1", "huber")):
        assert cause in node.set("kernel", wrong).reason
    node.track(scans[2])
    assert [message.data for message in rig.wait(lambda: c[2:] and c[1:])] == [0.2, 0.05]
    assert node.get("kernel").string_value == "cauchy"
    assert node.get("kernel_scale").double_value == 0.05


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The example plugin, as pip would leave it."""
    (module,) = ROOT.glob("examples/*/*dcs*.py")
    shutil.copy(module, tmp_path)
    (folder := tmp_path / "dcs-1.0.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: dcs\nVersion: 1.0\n")
    target = f"{module.stem}:DynamicCovarianceScaling"
    (folder / "entry_points.txt").write_text(f"[adaptive_odom.kernels]\ndcs = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)


def test_a_plugins_settings_are_parameters(plugin, rig, scans, tmp_path):
    (file := tmp_path / "odom.yaml").write_text("/**:\n ros__parameters:\n  dcs: {width: 2}\n")
    node = rig.start("--params-file", str(file), kernel="dcs")
    c = node.listen(Float64, "~/c")
    (described,) = node.call(
        DescribeParameters, "describe_parameters", names=["dcs.width"]
    ).descriptors
    assert "median residuals" in described.description and node.get("dcs.width").double_value == 2
    node.track(*scans[:4])
    assert not node.set("dcs.width", 0).successful and node.set("dcs.width", 40).successful
    node.track(scans[4])
    rig.wait(lambda: c[4:])
    assert c[4].data > 5 * c[3].data
    assert not node.set("dcs.with", 1).successful and "did you mean 'dcs.width'" in rig.log
    with pytest.raises(ValueError, match=r"dcs\.width must lie between"):
        rig.start(robot="other", **{"dcs.width": -1})


def test_a_plugins_setting_may_be_set_before_its_kernel(plugin, rig):
    node = rig.start()
    assert node.set("dcs.width", "1e1").successful and "no effect under the kernel" in rig.log
    assert node.set("kernel", "dcs").successful
    config = node.node._worker.ask(lambda: node.node._tracker.config)
    assert (config.kernel, config.plugin_settings) == ("dcs", {"dcs.width": 10.0})


def test_a_setting_of_the_node_leaves_the_learned_kernel_alone(rig, scans, offline):
    node = rig.start()
    node.track(*scans[:4])
    assert node.set("map_file", "site.pcd").successful
    node.track(*scans[4:6])
    assert_same_poses(node.odometry, offline(scans[:6]))


def test_every_kernel_can_take_over_in_mid_run(rig, scans):
    node = rig.start()
    for name, scan in zip(kernel_names(), scans, strict=False):
        assert node.set("kernel", name).successful
        assert np.isfinite(pose_of(*node.track(scan))).all()


def test_a_bad_value_is_refused_with_its_reason_and_changes_nothing(rig):
    node = rig.start()
    for name, value, reason in [
        ("kernel", "hubber", "did you mean 'huber'"),
        ("kernel_scale", -1.0, "between"),
        ("kernel_scale", math.nan, "between|range"),
        ("kernel_scale", "wide", "type"),
        ("kernel_scale", None, "undeclare|number|type"),
        ("max_range", 50.0, "read-only"),
    ]:
        before, result = node.get(name), node.set(name, value)
        assert not result.successful and re.search(reason, result.reason), result.reason
        assert node.get(name) == before and f"Refused {name} = {value!r}: " in rig.log


def test_a_file_with_whole_numbers_and_a_misspelt_key(rig, tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text(
        "/**:\n  ros__parameters:\n    max_range: 60\n    kernel_scale: 1e-2\n    min_rnage: 2.0\n"
    )
    node = rig.start("--params-file", str(file))
    values = [node.get(name).double_value for name in ("max_range", "kernel_scale", "min_range")]
    assert values == [60.0, 0.01, NodeConfig.min_range]
    assert "unknown parameter 'min_rnage'; did you mean 'min_range'?" in rig.log


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"max_range": -5}, "max_range must lie between"),
        ({"kernel": "hubber"}, "huber"),
        ({"base_frame": "odom"}, "odom_frame must be a name other than base_frame"),
        ({"topic": "two words"}, "Invalid topic name"),
        ({"imu_topic": "two words"}, "Invalid topic name"),
        ({"wheel_topic": "~/odom"}, "own output"),
    ],
)
def test_a_bad_value_stops_the_start(settings, reason, rig):
    with pytest.raises(ValueError, match=reason):
        rig.start(**settings)


def test_the_shipped_file_holds_the_defaults_and_loads(rig):
    file = ROOT / "config/odom.yaml"
    values = yaml.safe_load(file.read_text())["/**"]["ros__parameters"]
    assert values == values_of(NodeConfig()), "run scripts/write_settings.py"
    rig.start("--params-file", str(file))
    assert "unknown parameter" not in rig.log


def test_the_manual_lists_the_settings_as_they_are():
    expected = runpy.run_path(ROOT / "scripts/write_settings.py")["node_page"]()
    page = (ROOT / "docs/reference/node.md").read_text(encoding="utf-8")
    assert page == expected, "run scripts/write_settings.py"
    assert all(f"| `{name}`" in page for name in SETTINGS)
