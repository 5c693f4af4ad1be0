"""What Lyrical and rmw_zenoh ask of us, as far as it can be checked without them."""

import ast
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from adaptive_odom.ros import dashboard
from adaptive_odom.ros.playback.zenoh import ROUTER, ZENOH

FAST, CYCLONE = "rmw_fastrtps_cpp", "rmw_cyclonedds_cpp"
# It listens where rmw_zenohd would, and leaves its environment for the test to read.
STAND_IN = f"""#!{sys.executable}
import json, os, re, socket, time
json.dump(dict(os.environ, PID=os.getpid()), open("router.json", "w"))
port = re.search(r'listen/endpoints=."tcp/127.0.0.1:(\\d+)', os.environ["ZENOH_CONFIG_OVERRIDE"])[1]
with socket.create_server(("127.0.0.1", int(port))):
    time.sleep(60)
"""


def environment_after(call, prefix, **variables):
    """In a process whose only ROS is `prefix`."""
    code = "import json, os, sys; from adaptive_odom.ros.playback import zenoh; "
    code += f"sys.prefix = '{prefix}'; zenoh.{call}(); print(json.dumps(dict(os.environ)))"
    given = {name: value for name, value in os.environ.items() if name != "RMW_IMPLEMENTATION"}
    given |= {"AMENT_PREFIX_PATH": str(prefix), **variables}
    return json.loads(subprocess.check_output([sys.executable, "-c", code], env=given, cwd=prefix))


@pytest.mark.parametrize(
    ("installed", "chosen", "expected"),
    [
        ([ZENOH, FAST], None, FAST),
        ([ZENOH, CYCLONE], ZENOH, CYCLONE),
        ([ZENOH, FAST, CYCLONE], CYCLONE, CYCLONE),
        ([ZENOH], ZENOH, ZENOH),
    ],
)
def test_dds_is_chosen_over_zenoh_where_there_is_one(installed, chosen, expected, tmp_path):
    (tmp_path / "lib").mkdir()
    for name in installed:
        (tmp_path / f"lib/lib{name}.so").touch()
    variables = {"RMW_IMPLEMENTATION": chosen} if chosen else {}
    assert environment_after("prefer_dds", tmp_path, **variables)["RMW_IMPLEMENTATION"] == expected


def test_zenoh_gets_a_router_that_only_this_process_and_its_children_know(tmp_path):
    (program := tmp_path / "lib" / ROUTER).parent.mkdir(parents=True)
    program.write_text(STAND_IN)
    program.chmod(0o755)
    files = {f"ZENOH_{kind}_CONFIG_URI": "robot.json5" for kind in ("SESSION", "ROUTER")}
    session = environment_after("start_private_router", tmp_path, **files)
    router = json.loads((tmp_path / "router.json").read_text())
    ours, its = (
        {key: json.loads(value) for key, value in (pair.split("=") for pair in pairs.split(";"))}
        for pairs in (session["ZENOH_CONFIG_OVERRIDE"], router["ZENOH_CONFIG_OVERRIDE"])
    )
    assert ours["connect/endpoints"] == its["listen/endpoints"] and not its["connect/endpoints"]
    for settings, environment in ((ours, session), (its, router)):
        assert all(end.startswith("tcp/127.0.0.1:") for end in settings["listen/endpoints"])
        assert settings["scouting/multicast/enabled"] is False and not files.keys() & environment
    assert not Path(f"/proc/{router['PID']}").exists()


def test_the_dashboard_names_qts_enums_with_their_scopes():
    """Qt 6 has Qt.Orientation.Vertical, and no Qt.Vertical."""
    members = []
    for file in Path(dashboard.__file__).parent.glob("*.py"):
        nodes = [n for n in ast.walk(ast.parse(file.read_text())) if isinstance(n, ast.Attribute)]
        nodes = [node for node in nodes if isinstance(node.ctx, ast.Load)]
        scopes = [node.value for node in nodes]
        names = [ast.unparse(node) for node in nodes if node not in scopes]
        members += [name for name in names if name[0] == "Q" and name.split(".")[1][0].isupper()]
    assert members and all(name.count(".") == 2 for name in members), members
