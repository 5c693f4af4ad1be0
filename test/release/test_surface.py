"""A program written against any release keeps working. Never regenerate a release's folder."""

import ast
import json
import runpy
from pathlib import Path

import pytest

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RELEASED = {f.parent.name: json.loads(f.read_text()) for f in sorted(HERE.glob("*/surface.json"))}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each(section):
    return [(release, name) for release, surface in RELEASED.items() for name in surface[section]]


@pytest.fixture(scope="module")
def current():
    return runpy.run_path(str(HERE / "surface.py"))["surface"]()


def broken_arguments(old, new):
    """How a call that `old` took could fail, or mean something else, with `new`."""
    places = [name for name, kind, _ in new if kind in POSITIONAL]
    now = {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in (kind for kind, _ in now.values()):
                yield f"*{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and places[place : place + 1] != [name]:
            yield f"{name} has moved"
        elif default is not None and now[name][1] != default:
            yield f"the default of {name} has changed"
    for name in now.keys() - {name for name, _, _ in old}:
        if now[name][1] is None and not now[name][0].startswith("VAR_"):
            yield f"{name} is new and has no default"


def breaks(old, new):
    yield from broken_arguments(old.get("arguments", ()), new.get("arguments", ()))
    if old.get("value") != new.get("value"):
        yield "the value has changed"
    for name in set(new.get("abstract", ())) - set(old.get("abstract", ())):
        yield f"subclasses must now define {name}"
    for name, member in old.get("members", {}).items():
        if name in new.get("members", {}):
            yield from (f"{name}: {text}" for text in breaks(member, new["members"][name]))
        else:
            yield f"{name} is gone"


@pytest.mark.parametrize(
    ("changed", "verdict"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, []),
        (lambda a, b=1, c=2: 0, []),
        (lambda a, d=3, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=5, *, c=2: 0, ["the default of b has changed"]),
        (lambda a, b=1, *, d: 0, ["c is gone", "d is new and has no default"]),
    ],
)
def test_the_guard_tells_an_addition_from_a_break(changed, verdict):
    described = runpy.run_path(str(HERE / "surface.py"))["described"]
    assert list(breaks(described(lambda a, b=1, *, c=2: 0), described(changed))) == verdict


@pytest.mark.parametrize(("release", "name"), each("names"))
def test_a_name_keeps_its_path_arguments_and_members(release, name, current):
    assert list(breaks(RELEASED[release]["names"][name], current["names"][name])) == []


@pytest.mark.parametrize("release", RELEASED)
def test_every_flag_takes_what_it_took_and_no_new_one_is_required(release, current):
    flags = RELEASED[release]["flags"]
    for flag, old in flags.items():
        new = current["flags"][flag]
        assert new["values"] == old["values"] or (old["values"], new["values"]) == (0, "?"), flag
        assert new["default"] == old["default"] and new["required"] <= old["required"], flag
    commands = {flag.split()[0] for flag in flags}
    added = current["flags"].keys() - flags.keys()
    assert not [f for f in added if f.split()[0] in commands and current["flags"][f]["required"]]


@pytest.mark.parametrize(("release", "name"), each("settings"))
def test_a_setting_keeps_its_default_and_takes_every_value_that_it_took(release, name, current):
    old, new = RELEASED[release]["settings"][name], current["settings"][name]
    assert (type(new["default"]), new["default"]) == (type(old["default"]), old["default"])
    assert new["live"] >= old["live"]
    if new["bounds"]:
        assert new["bounds"][0] <= old["bounds"][0] and old["bounds"][1] <= new["bounds"][1]
    if new["choices"]:
        assert old["choices"] and set(old["choices"]) <= set(new["choices"])


def test_every_kernel_keeps_its_name(current):
    assert {name for _, name in each("kernels")} <= set(current["kernels"])


def texts_in(file):
    """Every text in a Python file; of an f-string, its fixed parts."""
    nodes = ast.walk(ast.parse(file.read_text()))
    return [node.value for node in nodes if isinstance(node, ast.Constant)]


def test_the_executables_and_the_shared_files_keep_their_names():
    scripts = [text for text in texts_in(ROOT / "setup.py") if isinstance(text, str)]
    for name in ("adaptive-odom", "odom_node", "map_node"):
        assert any(text.startswith(f"{name} = ") for text in scripts), name
    for name in ("odom.yaml", "odom.rviz", "fastdds_large_clouds.xml", "rqt_plugin.xml"):
        assert (ROOT / "config" / name).is_file()
    assert (ROOT / "launch/two_sensors.launch.py").is_file()
    for package in ("", "ros", "ros/dashboard"):  # the manuals start these with `python -m`
        assert (ROOT / "adaptive_odom" / package / "__main__.py").is_file()


@pytest.mark.parametrize(
    "name",
    ["config_file", "bag", "namespace", "rviz", "rqt", "use_sim_time", "mapping", "prior_map"],
)
def test_the_launch_file_still_names_its_arguments(name):
    """Without ROS it can only be read. test/node/test_release.py runs it."""
    files = [ROOT / "launch/odom.launch.py", *ROOT.glob("adaptive_odom/ros/launching/*.py")]
    assert any(name in texts_in(file) for file in files)
