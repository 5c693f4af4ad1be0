"""A real process that is interrupted, or whose files cannot grow."""

import json
import resource
import signal
import subprocess
import sys
import time

import pytest

from adaptive_odom.io.trajectory_file import read_trajectory


@pytest.fixture
def command(drive, tmp_path):
    """Runs a recording that is too long to finish."""
    (tmp_path / "scans").mkdir()
    scan = tmp_path / "scan"
    drive[0][0].points[:, [0, 1, 2, 2]].astype("f4").tofile(scan)
    for number in range(5000):
        (tmp_path / f"scans/{number}.bin").symlink_to(scan)
    return [sys.executable, "-m", "adaptive_odom", "run", tmp_path / "scans", "--out", tmp_path]


def rows_in(folder):
    """The number of scans, on which the three files must agree."""
    counts = {len(read_trajectory(folder / f"poses_{f}.txt").poses) for f in ("tum", "kitti")}
    (count,) = counts | {(folder / "scans.csv").read_text().count("\n") - 1}
    return count


def test_ctrl_c_keeps_the_poses_and_still_reports(command, tmp_path):
    poses = tmp_path / "poses_tum.txt"
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (poses.exists() and poses.stat().st_size > 500):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, b"Traceback" in err) == (130, False)
    assert b"interrupted" in out
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["ending"] == "interrupted"
    assert 5 <= metrics["scans"] == rows_in(tmp_path) < 5000
    assert "interrupted" in (tmp_path / "report.html").read_text()


def test_a_full_disk_leaves_whole_rows(command, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    ended = subprocess.run(
        [command[0], "-B", *command[1:]], capture_output=True, text=True, preexec_fn=limit_files
    )
    assert (ended.returncode, "Traceback" in ended.stderr) == (1, False)
    assert f"Stopped at scan {rows_in(tmp_path)}" in ended.stderr
    assert "File too large" in ended.stderr
    assert rows_in(tmp_path) > 20
    assert json.loads((tmp_path / "metrics.json").read_text())["ending"] == "failed"
    assert not list(tmp_path.glob(".*.partial"))
