"""As after an installation with rosdep alone, or with less."""

import subprocess
import sys
from pathlib import Path

import pytest

STORED = Path(__file__).parents[1] / "release/0.1.0"
WITHOUT = """
import runpy, sys
sys.modules.update(dict.fromkeys(sys.argv.pop(1).split()))
runpy.run_module("adaptive_odom", run_name="__main__")
"""


def run_without(libraries, *arguments):
    command = [sys.executable, "-c", WITHOUT, libraries, "run", *arguments, "--out", "out"]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_run_does_without_the_bar_and_the_pictures_and_says_so_first():
    ended = run_without("tqdm matplotlib scipy rosbags mcap", STORED / "drive", "--save-map")
    assert ended.returncode == 0, ended.stderr
    assert "apt install python3-matplotlib" in ended.stderr.partition("note: computing")[0]
    page = Path("out/report.html").read_text()
    assert "<dt>ATE</dt>" in page and "<img" not in page
    assert Path("out/metrics.json").exists() and Path("out/map.pcd").exists()


@pytest.mark.parametrize(
    ("library", "arguments"),
    [
        ("rosbags", [STORED / "bag"]),
        ("scipy", [STORED / "drive", "--loops"]),
        ("laspy", [STORED / "drive", "--save-map", "site.laz"]),
    ],
)
def test_what_it_needs_is_named_with_the_remedy_before_it_starts(library, arguments):
    ended = run_without(library, *arguments)
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 1 and library in line.partition("install")[2]
    assert not Path("out").exists()
