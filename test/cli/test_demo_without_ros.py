import re
from importlib.util import find_spec

import pytest

from adaptive_odom.cli.main import main

pytestmark = pytest.mark.skipif(bool(find_spec("rclpy")), reason="ROS 2 is installed")


def test_the_demo_runs_offline(tmp_path, capsys):
    assert main(["demo", "--scans", "40", "--out", str(tmp_path)]) == 0
    *_, drift, picture = capsys.readouterr().out.splitlines()
    assert float(re.search(r"([\d.]+) % per 10 m", drift)[1]) < 1
    assert picture == f"Picture: {tmp_path / 'demo.png'}"
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_play_says_what_it_needs(tmp_path, capsys):
    assert main(["play", str(tmp_path)]) == 1
    assert "needs ROS 2" in capsys.readouterr().err
