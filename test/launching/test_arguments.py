"""What the launch file makes of its arguments and its parameter file. This needs no ROS."""

import pytest

from adaptive_odom.ros.launching.arguments import read_request
from adaptive_odom.ros.launching.parameter_file import ParameterFile


def read(passed=(), inherited=(), pushed="/"):
    warnings = []
    return read_request(dict(passed), dict(inherited), pushed, warnings.append), warnings


def test_texts_become_values_and_an_empty_one_is_not_given():
    passed = {"kernel_scale": "1e-2", "odom_frame": "1", "topic": "", "rqt": "True"}
    request, warnings = read(passed, {"use_sim_time": "true"})
    assert request.parameters == {"kernel_scale": 0.01, "odom_frame": "1", "use_sim_time": True}
    assert request.options["rqt"] is True and request.options["rviz"] is False
    assert request.node_name == "/adaptive_odom" and not warnings


@pytest.mark.parametrize(
    ("name", "text"), [("device", "/dev/ttyUSB0"), ("rviz", "my.rviz"), ("prior_map", "/no/a.pcd")]
)
def test_a_bad_value_is_an_error_unless_it_is_the_parents(name, text):
    with pytest.raises(ValueError, match=f"{name}.*{text}"):
        read(passed={name: text})
    request, (warning,) = read(inherited={name: text})
    assert (request.options, request.parameters) == (read()[0].options, {})
    assert f"{name}:={text} is ignored" in warning


def test_a_misspelt_name_is_pointed_out_and_a_parents_own_is_not():
    for where in ("passed", "inherited"):
        (warning,) = read(**{where: {"kernal": "huber"}})[1]
        assert "'kernal'" in warning and "'kernel'" in warning
    assert read(passed={"colour": "red"})[1]
    parents = dict.fromkeys(("lidar_topic", "use_rviz", "use_namespace", "params_file", "map"), "x")
    assert not read({"launch-prefix": "gdb"}, parents)[1]


@pytest.mark.parametrize(
    ("pushed", "where", "own", "expected"),
    [
        ("/", "passed", "", "/"),
        ("/", "passed", "a/b", "/a/b"),
        ("/", "inherited", "a", "/a"),
        ("/a", "passed", "", "/a"),
        ("/a", "passed", "b", "/a/b"),
        ("/a", "passed", "a", "/a"),
        ("/a", "inherited", "a", "/a"),
        ("/a/front", "inherited", "/a", "/a/front"),
        ("/aa", "inherited", "a", "/aa/a"),
        ("/a", "passed", "/b", "/b"),
        ("/b/a", "passed", "/a", "/a"),
    ],
)
def test_a_namespace_applies_once(pushed, where, own, expected):
    assert read(pushed=pushed, **{where: {"namespace": own}})[0].namespace == expected


@pytest.mark.parametrize(
    ("section", "matches"),
    [
        ("/**", True),
        ("/front/adaptive_odom", True),
        ("front/adaptive_odom", True),
        ("/*/adaptive_odom", True),
        ("/**/adaptive_odom", True),
        ("/front/**", True),
        ("adaptive_odom", False),
        ("/*", False),
        ("/rear/**", False),
    ],
)
def test_a_file_with_no_section_for_the_node_gets_a_warning(section, matches, tmp_path):
    (path := tmp_path / "robot.yaml").write_text(f"{section}:\n  ros__parameters: {{kernel: l2}}")
    file, warnings = ParameterFile(str(path)), []
    file.warn_if_unused("/front/adaptive_odom", warnings.append)
    assert file.values_for("/front/adaptive_odom") == ({"kernel": "l2"} if matches else {})
    assert len(warnings) == (not matches) and all(section in warning for warning in warnings)


def test_one_file_serves_two_sensors(tmp_path):
    (path := tmp_path / "robot.yaml").write_text(
        "/**: {ros__parameters: {odom_frame: odom, max_range: 60}}\n"
        "front: {adaptive_odom: {ros__parameters: {topic: a}}}\n"
        "rear: {adaptive_odom: {ros__parameters: {topic: b, odom_frame: odom_rear}}}\n"
    )
    values = ParameterFile(str(path)).values_for("/rear/adaptive_odom")
    assert values == {"odom_frame": "odom_rear", "max_range": "60", "topic": "b"}


def test_a_file_that_is_no_yaml_is_named(tmp_path):
    (path := tmp_path / "robot.yaml").write_text("a: [")
    with pytest.raises(ValueError, match=r"robot\.yaml cannot be read"):
        ParameterFile(str(path))


def test_rviz_and_the_map_node_follow_the_odometrys_settings(tmp_path):
    (path := tmp_path / "robot.yaml").write_text(
        "adaptive_odom: {ros__parameters: {odom_frame: /from_file, use_sim_time: true}}\n"
        "adaptive_odom_map: {ros__parameters: {map_frame: site}}\n"
    )
    file = {"config_file": str(path)}
    for passed, frame in (
        ({}, "odom"),
        (file, "from_file"),
        (file | {"odom_frame": "typed"}, "typed"),
        ({"prior_map": str(path)}, "map"),
        (file | {"mapping": "true"}, "site"),
    ):
        assert read(passed)[0].fixed_frame == frame
    request = read(file | {"mapping": "true", "map_file": "a.laz"})[0]
    assert request.map_parameters == {"map_file": "a.laz", "use_sim_time": True}
    assert not request.odometry_parameters
    assert read({"map_file": "a.pcd"})[0].odometry_parameters == {"map_file": "a.pcd"}


def test_a_map_is_built_localised_in_or_extended(tmp_path):
    (old := tmp_path / "old.pcd").touch()
    (path := tmp_path / "robot.yaml").write_text(f"/**: {{ros__parameters: {{prior_map: {old}}}}}")
    building, prior = {"mapping": "true"}, {"prior_map": str(old)}
    assert read(building)[0].builds_map and not read(prior)[0].builds_map
    for passed in (building | prior, building | {"config_file": str(path)}):
        request = read(passed)[0]
        assert request.builds_map and request.map_parameters["mapping"] is True


def test_the_map_nodes_arguments_go_to_it_alone():
    passed = {"initial_pose": "1,2,90deg", "transform_tolerance": "0", "grid_file": "a.yaml"}
    request, warnings = read(passed | {"mapping": "true", "topic": "/a, /b"})
    assert request.map_parameters == passed | {"transform_tolerance": 0.0} and not warnings
    assert request.odometry_parameters == {"topic": "/a, /b"}
    assert len(read(passed)[1]) == 3 and "without mapping:=true" in read(passed)[1][0]
    with pytest.raises(ValueError, match="initial_pose: a pose is"):
        read({"mapping": "true", "initial_pose": "1,2"})


def test_a_file_cannot_let_the_local_map_replace_the_whole(tmp_path):
    (path := tmp_path / "robot.yaml").write_text("/**: {ros__parameters: {map_file: site.pcd}}")
    file = {"config_file": str(path)}
    assert read(file | {"mapping": "true"})[0].odometry_parameters == {"map_file": ""}
    assert not read(file)[0].odometry_parameters


def test_a_files_list_of_topics_is_read(tmp_path):
    (path := tmp_path / "robot.yaml").write_text("/**: {ros__parameters: {topic: [/a, /b]}}")
    assert read({"config_file": str(path)})[0].settings == {"topic": "/a,/b"}


@pytest.mark.parametrize(
    "frames",
    [
        {"odom_frame": "/map"},
        {"base_frame": "map"},
        {"map_frame": "odom"},
        {"base_frame": "odom", "invert_tf": "true"},
    ],
)
def test_frames_that_can_form_no_tree_are_refused(frames):
    with pytest.raises(ValueError, match="are both"):
        read(frames | {"mapping": "true"})
