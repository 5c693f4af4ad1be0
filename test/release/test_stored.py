"""What a release wrote still opens, whole. Never regenerate its folder: users have the like.

Each comparison/ came from `compare drive` with the release's OPTIONS, less its pictures. 0.1.0's
bag/ has the same scans, and 0.2.0's maps/ the same map. The scans are simulated.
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

HERE = Path(__file__).parent
RESULT = Path("comparison/drive/huber_0.2")
COMMON = ["--kernels", "huber:0.2", "--out", "comparison", "--save-map", "--jobs", "1"]
COMMON += ["--set", "max_range=80", "--device", "cpu"]
OPTIONS = {"0.1.0": [], "0.2.0": ["--loops"]}  # beyond the common ones
SETTINGS = {"0.1.0": 28, "0.2.0": 34}  # how many there were
MAPS = [RESULT / "map.pcd", *(Path(f"maps/map.{kind}") for kind in ("ply", "las", "laz"))]


@pytest.fixture(params=OPTIONS)
def release(request):
    return request.param


@pytest.fixture
def stored(release, tmp_path, monkeypatch):
    """A copy, as if the release had been run right there."""
    home = shutil.copytree(HERE / release, tmp_path.resolve() / "home")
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


def rows_in_pcd(release):
    data = (HERE / release / RESULT / "map.pcd").read_bytes().partition(b"DATA binary\n")[2]
    return np.frombuffer(data, "<f4").reshape(-1, 3 if release == "0.1.0" else 4)


@pytest.mark.parametrize("name", ["odom.yaml", RESULT / "config.yaml"], ids=str)
def test_a_settings_file_gives_every_value_that_it_holds(release, name):
    (section,) = yaml.safe_load((HERE / release / name).read_text()).values()
    config = NodeConfig(**read_settings(HERE / release / name, NodeConfig, pytest.fail))
    held = section["ros__parameters"]
    assert len(held) == SETTINGS[release] and {key: getattr(config, key) for key in held} == held


@pytest.mark.parametrize(
    ("release", "beside"),
    [("0.1.0", None), ("0.1.0", "imu.csv"), ("0.1.0", "reference.txt"), ("0.2.0", None)],
)
def test_a_stored_comparison_is_taken_up_and_left_as_it_is(release, stored, beside):
    if beside:  # the release ignored these, so they say nothing of its results
        (stored / "drive" / beside).write_text("0 0 0 0 0 0 0 1\n")
    before = contents(RESULT)
    assert main(["compare", "drive", *COMMON, *OPTIONS[release]]) == 0
    assert contents(RESULT) == before
    old, new = (rows_of(home / "comparison/comparison.csv") for home in (HERE / release, stored))
    assert [row[: len(old[0])] for row in new] == old


def test_a_stored_comparison_still_notices_a_changed_recording(release, stored, capsys):
    times = stored / "drive/times.txt"
    np.savetxt(times, 2 * np.loadtxt(times), fmt="%.1f")
    assert main(["compare", "drive", *COMMON, *OPTIONS[release]]) == 1
    assert "has changed" in capsys.readouterr().err


def test_a_new_result_has_every_file_key_and_column_and_nearly_the_same_poses(release, stored):
    options = ["--config", str(RESULT / "config.yaml"), *OPTIONS[release]]
    assert main(["run", "--save-map", "drive", *options]) == 0
    new = stored / "results/drive"
    assert {*contents(RESULT), "report.html", "overview.png"} <= set(contents(new))
    before, after = (json.loads((f / "metrics.json").read_text()) for f in (RESULT, new))
    assert keys(before) <= keys(after) and after["format_version"] == 1
    columns = rows_of(RESULT / "scans.csv")[0]
    assert rows_of(new / "scans.csv")[0][: len(columns)] == columns
    for name in ("poses_tum.txt", "poses_kitti.txt", "reference_tum.txt"):
        np.testing.assert_allclose(np.loadtxt(new / name), np.loadtxt(RESULT / name), atol=0.08)


@pytest.mark.parametrize(
    ("release", "name"), [("0.1.0", MAPS[0]), *(("0.2.0", name) for name in MAPS)], ids=str
)
def test_a_stored_map_opens_whole(release, name):
    (scan,) = open_recording(HERE / release / name)
    rounding = 0.001 * (name.suffix in (".las", ".laz"))
    expected = rows_in_pcd(release)[:, :3]
    np.testing.assert_allclose(scan.points[:, :3], expected, rtol=0, atol=rounding)


@pytest.mark.parametrize("name", MAPS, ids=str)
def test_a_stored_map_serves_as_a_prior_map(name):
    from adaptive_odom.mapping import Localiser

    kept = Localiser.from_file(HERE / "0.2.0" / name).overview(10_000)
    gaps = np.linalg.norm(kept[:, None, :3] - rows_in_pcd("0.2.0")[:, :3], axis=2)
    assert len(kept) > 500 and gaps.min(axis=0).max() < 2 and gaps.min(axis=1).max() < 1


@pytest.mark.parametrize(("name", "points"), [("bag", 300), ("drive", 1500)])
def test_the_manuals_program_runs_on_a_stored_recording(name, points):
    recording, odometry = open_recording(HERE / "0.1.0" / name), Odometry(Config(device="cpu"))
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
    scans, texts = recording_files(HERE / "0.1.0" / name)
    assert (len(scans), len(texts)) == ((1, 0) if name == "bag" else (3, 2))


def test_the_manuals_program_with_aids_and_a_map_runs_on_a_stored_recording(tmp_path):
    from adaptive_odom.mapping import Localiser, Mapper, PosedScan

    drive, odometry = HERE / "0.2.0/drive", Odometry(Config(device="cpu"))
    odometry.set_imu_mount(np.loadtxt(drive / "T_lidar_imu.txt"))
    odometry.set_wheel_mount(np.eye(4))
    odometry.add_wheel_twist(0.1, [1.5, 0, 0, 0, 0, 0])
    for row in np.loadtxt(drive / "imu.csv", delimiter=",", skiprows=1):
        odometry.add_imu(row[0], row[1:4], row[4:])
    with Mapper(loops=True, dense=True) as mapper:
        for scan in open_recording(drive):
            estimate = odometry.register(scan.points, scan.stamp, scan.point_times)
            stamp_ns, cloud = round(estimate.stamp * 1e9), odometry.deskewed_points()
            posed = PosedScan(stamp_ns, estimate.pose, estimate.status, cloud, None)
            mapper.add(posed)
        mapper.finish()
        assert mapper.save(tmp_path / "town.ply") > 3000
        assert mapper.corrections().shape == (4, 4, 4) and mapper.loops == []
    assert not estimate.imu.faulty and estimate.wheels.scale == pytest.approx(1, abs=0.2)
    assert Localiser.from_file(tmp_path / "town.ply").add(posed).T_map_odom is None
