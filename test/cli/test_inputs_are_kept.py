"""No result replaces a file that the run reads, whatever its role and by whichever name."""

import json
import shutil
from pathlib import Path

import pytest

from adaptive_odom.cli.main import main

STORED = Path(__file__).parents[1] / "release/0.1.0"
SETTINGS = "# tuned by hand\nmax_range: 80\ndevice: cpu\n"


@pytest.fixture(autouse=True)
def drive(tmp_path):
    """Three small scans, with times.txt and poses.txt."""
    (tmp_path / "out").mkdir()
    return shutil.copytree(STORED / "drive", tmp_path / "drive")


def files_in(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("out/config.yaml", "run drive --config out/config.yaml --set max_range=50"),
        ("out/metrics.json", "run drive --config out/metrics.json"),
        ("out/map.pcd", "run drive --prior-map out/map.pcd"),
        ("out/scans.csv", "run drive --imu out/scans.csv"),
        ("out/poses_map_tum.txt", "run drive --reference out/poses_map_tum.txt"),
        ("out/map.pcd", "run out/map.pcd"),
        ("site.pcd", "run drive --prior-map site.pcd --save-map ./site.pcd"),
        ("odom.yaml", "run drive --config odom.yaml --view-file odom.yaml"),
        ("drive/times.txt", "run drive --view-file drive/times.txt"),
        ("out/comparison.csv", "compare drive --reference out/comparison.csv"),
        ("out/drive/l2/config.yaml", "compare drive --config out/drive/l2/config.yaml"),
        ("out/drive/l2/map.pcd", "compare drive out/drive/l2/map.pcd"),
    ],
)
def test_a_run_that_would_replace_an_input_is_refused(tmp_path, capsys, name, command):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(SETTINGS)
    before = files_in(tmp_path)
    assert main([*command.split(), "--out", "out", "--overwrite"]) == 1
    assert "would replace the input" in capsys.readouterr().err
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("link", ["symlink_to", "hardlink_to"])
def test_so_is_one_that_reaches_it_through_a_link(drive, tmp_path, capsys, link):
    (drive / "poses.txt").rename("out/poses_kitti.txt")
    getattr(drive / "poses.txt", link)(tmp_path / "out/poses_kitti.txt")
    assert main(["run", "drive", "--out", "out", "--overwrite"]) == 1
    assert "would replace the input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "folder"),
    [("run drive", "out"), ("compare drive --kernels adaptive --jobs 1", "out/drive/adaptive")],
)
def test_a_folders_own_settings_run_it_again_and_stay_as_they_are(
    command, folder, without_pictures
):
    Path(folder).mkdir(parents=True, exist_ok=True)
    (settings := Path(folder, "config.yaml")).write_text(SETTINGS)
    assert main([*command.split(), "--out", "out", "--config", str(settings), "--overwrite"]) == 0
    assert settings.read_text() == SETTINGS
    assert (
        json.loads(Path(folder, "metrics.json").read_text())["job"]["settings"]["max_range"] == 80
    )


def test_a_named_map_is_replaced_only_on_request(capsys):
    Path("site.ply").write_text("earlier")
    assert main(["run", "drive", "--save-map", "site.ply"]) == 1
    assert "--overwrite" in capsys.readouterr().err and Path("site.ply").read_text() == "earlier"


def test_a_map_that_could_not_be_saved_is_refused_before_the_run(capsys):
    assert main(["run", "drive", "--save-map", "drive/times.txt/site.ply"]) == 1
    assert "cannot be written" in capsys.readouterr().err and not Path("results").exists()
