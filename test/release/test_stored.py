"""What 0.1.0 wrote still opens, whole. Never regenerate what lies in 0.1.0/: users have the like.

comparison/ came from `compare drive` with OPTIONS, less its pictures. bag/ has the same scans.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from adaptive_odom import Config, Odometry
from adaptive_odom.cli.main import main
from adaptive_odom.io.recording import open_recording, recording_files
from adaptive_odom.io.settings_file import read_settings
from adaptive_odom.node_config import NodeConfig

STORED = Path(__file__).with_name("0.1.0")
RESULT = Path("comparison/drive/huber_0.2")
OPTIONS = ["--kernels", "huber:0.2", "--out", "comparison", "--save-map", "--jobs", "1"]
OPTIONS += ["--set", "max_range=80", "--device", "cpu"]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """A copy, as if the release had been run right there."""
    home = shutil.copytree(STORED, tmp_path.resolve() / "home")
    metrics = home / RESULT / "metrics.json"
    metrics.write_text(metrics.read_text().replace("/recordings", str(home)))
    monkeypatch.chdir(home)
    return home


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def rows_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def keys(document, prefix=""):
    if not isinstance(document, dict) or prefix.endswith("stage_means"):  # stages may change
        return {prefix}
    return {key for name, value in document.items() for key in keys(value, f"{prefix}.{name}")}


@pytest.mark.parametrize("name", ["odom.yaml", RESULT / "config.yaml"], ids=str)
def test_a_settings_file_gives_every_value_that_it_holds(name):
    (section,) = yaml.safe_load((STORED / name).read_text()).values()
    config = NodeConfig(**read_settings(STORED / name, NodeConfig, pytest.fail))
    held = section["ros__parameters"]
    assert len(held) == 28 and {name: getattr(config, name) for name in held} == held


@pytest.mark.parametrize("beside", [None, "imu.csv", "reference.txt"])
def test_a_stored_comparison_is_taken_up_and_left_as_it_is(stored, beside):
    if beside:  # the release ignored these, so they say nothing of its results
        (stored / "drive" / beside).write_text("0 0 0 0 0 0 0 1\n")
    before = contents(RESULT)
    assert main(["compare", "drive", *OPTIONS]) == 0
    assert contents(RESULT) == before
    old, new = (rows_of(home / "comparison/comparison.csv") for home in (STORED, stored))
    assert [row[: len(old[0])] for row in new] == old


def test_a_stored_comparison_still_notices_a_changed_recording(stored, capsys):
    (stored / "drive/times.txt").write_text("0.0\n0.2\n0.4\n")
    assert main(["compare", "drive", *OPTIONS]) == 1
    assert "has changed" in capsys.readouterr().err


def test_a_new_result_has_every_file_key_and_column_and_nearly_the_same_poses(stored):
    assert main(["run", "--save-map", "drive", "--config", str(RESULT / "config.yaml")]) == 0
    new = stored / "results/drive"
    assert {*contents(RESULT), "report.html", "overview.png"} <= set(contents(new))
    before, after = (json.loads((f / "metrics.json").read_text()) for f in (RESULT, new))
    assert keys(before) <= keys(after) and after["format_version"] == 1
    columns = rows_of(RESULT / "scans.csv")[0]
    assert rows_of(new / "scans.csv")[0][: len(columns)] == columns
    for name in ("poses_tum.txt", "poses_kitti.txt", "reference_tum.txt"):
        np.testing.assert_allclose(np.loadtxt(new / name), np.loadtxt(RESULT / name), atol=0.08)


def test_a_stored_map_opens_whole():
    (scan,) = open_recording(STORED / RESULT / "map.pcd")
    data = (STORED / RESULT / "map.pcd").read_bytes().partition(b"DATA binary\n")[2]
    np.testing.assert_array_equal(scan.points[:, :3], np.frombuffer(data, "<f4").reshape(-1, 3))


@pytest.mark.parametrize(("name", "points"), [("bag", 300), ("drive", 1500)])
def test_the_manuals_program_runs_on_a_stored_recording(name, points):
    recording, odometry = open_recording(STORED / name), Odometry(Config(device="cpu"))
    for scan in recording:
        assert len(scan.points) == points
        estimate = odometry.register(scan.points, scan.stamp, scan.point_times)
    assert estimate.pose.shape == (4, 4) and estimate.covariance.shape == (6, 6)
    assert (odometry.local_map().shape[1], odometry.aligned_points().shape[1]) == (3, 4)
    assert (odometry.config.device, odometry.device) == ("cpu", "cpu") and odometry.device_note
    assert recording.scan_count == len(recording.reference.poses) == 3
    assert vars(recording).keys() >= {
        *("path", "topic", "reference_name", "base_frame", "T_base_sensor", "kitti_correction"),
        *("cut_off", "notes", "warnings"),
    }
    scans, texts = recording_files(STORED / name)
    assert (len(scans), len(texts)) == ((1, 0) if name == "bag" else (3, 2))
