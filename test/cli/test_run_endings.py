"""A run that is interrupted, or whose files cannot grow."""

import json
import os
import subprocess
import sys
from signal import SIGINT, SIGTERM

import pytest

from adaptive_odom.cli.main import main
from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.io.trajectory_file import read_trajectory

EARLIER = ["poses_tum.txt", "map.pcd", "metrics.json", "site.pcd"]
WITH_SMALL_FILES = """
import resource, runpy
resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))
runpy.run_module("adaptive_odom", run_name="__main__")
"""


@pytest.fixture
def arguments(drive, tmp_path):
    """For a run of 100 scans, with a warning about 1.bin."""
    (tmp_path / "scans").mkdir()
    drive[0][0].points[::4, [0, 1, 2, 2]].astype("f4").tofile(tmp_path / "scan")
    (tmp_path / "empty").touch()
    for number in range(100):
        (tmp_path / f"scans/{number}.bin").symlink_to("../empty" if number == 1 else "../scan")
    return ["run", "scans", "--out", ".", "--device", "cpu"]


def rows_in(folder):
    """The number of scans, on which the three files must agree."""
    counts = {len(read_trajectory(folder / f"poses_{f}.txt").poses) for f in ("tum", "kitti")}
    (count,) = counts | {(folder / "scans.csv").read_text().count("\n") - 1}
    return count


@pytest.mark.parametrize("signals", [[SIGINT], [SIGTERM, SIGTERM]], ids=["Ctrl-C", "timeout"])
def test_an_interrupted_run_still_reports(arguments, tmp_path, signal_at, capsys, signals):
    signal_at("1.bin", *signals)
    assert main(arguments) == 130
    assert "interrupted" in capsys.readouterr().out
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert (metrics["ending"], metrics["scans"], rows_in(tmp_path)) == ("interrupted", 2, 2)
    assert "interrupted" in (tmp_path / "report.html").read_text()


def test_a_second_ctrl_c_ends_it_at_once_and_keeps_the_poses(arguments, tmp_path, signal_at):
    signal_at("1.bin", SIGINT, SIGINT)
    assert main(arguments) == 130
    assert rows_in(tmp_path) == 1
    assert not (tmp_path / "metrics.json").exists()


def earlier_results(folder):
    for name in EARLIER:
        (folder / name).write_text("earlier")
    return lambda: [name for name in EARLIER if (folder / name).read_bytes() == b"earlier"]


@pytest.mark.parametrize("signals", [[SIGINT], [SIGINT, SIGINT]], ids=["once", "twice"])
def test_an_interrupted_run_replaces_nothing(
    arguments, tmp_path, signal_at, capsys, signals, without_pictures
):
    kept = earlier_results(tmp_path)
    signal_at("1.bin", *signals)
    assert main([*arguments, "--overwrite", "--save-map", "site.pcd"]) == 130
    assert kept() == EARLIER and rows_in(tmp_path / "unfinished") >= 1
    if len(signals) == 1:
        printed, remarks = capsys.readouterr()
        assert "Map: site.unfinished.pcd" in printed and "site.pcd is kept" in remarks
        assert "this run's are in unfinished" in remarks
        assert read_cloud(tmp_path / "site.unfinished.pcd").points.shape[1] == 3


def test_a_run_without_a_usable_scan_replaces_nothing(arguments, tmp_path, without_pictures):
    kept = earlier_results(tmp_path)
    for folder in ("unfinished", "unfinished2"):
        assert main([*arguments, "--overwrite", "--save-map", "--first=1", "--last=1"]) == 1
        assert kept() == EARLIER and (tmp_path / folder / "map.pcd").exists()


@pytest.mark.parametrize("name", ["site.pcd", "map.pcd"])
def test_a_whole_run_replaces_the_earlier_results(arguments, tmp_path, name, without_pictures):
    earlier_results(tmp_path)
    assert main([*arguments, "--overwrite", "--save-map", name, "--first=2", "--last=4"]) == 0
    assert rows_in(tmp_path) == 3 and len(read_cloud(tmp_path / name).points) > 100
    assert (tmp_path / "map.pcd").exists() == (name == "map.pcd")
    assert not list(tmp_path.glob("*unfinished*"))


def test_a_full_disk_leaves_whole_rows(arguments, tmp_path):
    # The limit would also cut short Python's and Matplotlib's caches.
    ended = subprocess.run(
        [sys.executable, "-B", "-c", WITH_SMALL_FILES, *arguments],
        env=os.environ | {"MPLCONFIGDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False)
    assert f"Stopped at scan {rows_in(tmp_path)}" in ended.stderr
    assert "File too large" in ended.stderr
    assert rows_in(tmp_path) > 20
    assert json.loads((tmp_path / "metrics.json").read_text())["ending"] == "failed"
    assert not list(tmp_path.glob(".*.partial"))
