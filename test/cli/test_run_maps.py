"""`run` with loops, and in a prior map. test/mapping holds the methods to their figures."""

import json
from pathlib import Path

import numpy as np
import pytest

from adaptive_odom.cli.main import main
from adaptive_odom.geometry import se3_exp, transform_points
from adaptive_odom.io.cloud_file import read_cloud, write_cloud
from adaptive_odom.io.grid_file import FREE, OCCUPIED, read_grids
from adaptive_odom.io.text.pose import parse_pose
from adaptive_odom.io.trajectory_file import read_trajectory

SMALL_DRIVE = Path(__file__).parents[1] / "release/0.1.0/drive"


def run(data, out, *options):
    assert (
        main(["run", str(data), "--out", str(out), "--set", "threads=1", *map(str, options)]) == 0
    )
    return json.loads(Path(out, "metrics.json").read_text(), parse_constant=pytest.fail)


def laps(drive, folder, count):
    """The first 14 scans of a real drive, 50 m, played so many times."""
    (folder / "scans").mkdir(parents=True)
    for number, scan in enumerate(sorted((drive / "scans").iterdir())[:14] * count):
        (folder / f"scans/{number:02}.pcd").symlink_to(scan)
    times = (drive / "times.txt").read_text().splitlines(keepends=True)[:14]
    (folder / "times.txt").write_text("".join(times * count))
    return folder, "--reference", drive / "reference.txt"


@pytest.fixture(scope="module")
def mapped(sequence, tmp_path_factory):
    """The results of two laps. Time jumps back between them, and only loops can join them."""
    out = tmp_path_factory.mktemp("mapped")
    data, *reference = laps(sequence("nuscenes"), out / "drive", 2)
    run(data, out, *reference, "--loops", "--save-map", out / "site.ply")
    return out


def test_loops_add_a_trajectory_its_errors_and_a_picture(mapped):
    metrics = json.loads((mapped / "metrics.json").read_text())
    odometry, closed = (np.loadtxt(mapped / f"poses_{kind}.txt") for kind in ("tum", "map_tum"))
    assert metrics["map"]["loops"] > 0 and metrics["map"]["unjoined_scans"] == 0
    assert np.linalg.norm(odometry[14, 1:4] - odometry[0, 1:4]) > 30
    np.testing.assert_allclose(closed[14:, :4], closed[:14, :4], atol=0.2, rtol=0)
    assert metrics["map_errors"].keys() == metrics["errors"].keys()
    assert 'alt="Loops"' in (mapped / "report.html").read_text()
    assert not (mapped / "map.pcd").exists()


def test_in_a_prior_map_only_localised_poses_are_written_in_its_frame(mapped, sequence):
    T_site_map = se3_exp(np.array([4e5, 5e6, 90, 0, 0, 2.0]))
    points = read_cloud(mapped / "site.ply").points.astype(float)
    write_cloud(Path("site.pcd"), transform_points(T_site_map, points))
    data, *reference = laps(sequence("nuscenes"), Path("drive"), 1)
    metrics = run(data, "out", *reference, "--prior-map", "site.pcd")
    odometry, localised = (
        read_trajectory(Path(f"out/poses_{kind}.txt")) for kind in ("tum", "map_tum")
    )
    assert 1 < len(localised.poses) == metrics["map"]["localised_scans"] < len(odometry.poses)
    expected = T_site_map @ odometry.poses[np.isin(odometry.stamps_ns, localised.stamps_ns)]
    np.testing.assert_allclose(localised.poses, expected, atol=0.3, rtol=0)
    last = parse_pose(",".join(map(str, metrics["map"]["last_pose"])))
    np.testing.assert_allclose(last.pose, localised.poses[-1], atol=0.1, rtol=0)
    assert metrics["map_errors"]["matched_poses"] == len(localised.poses)
    assert metrics["map_errors"]["ate_m"] < 0.3
    assert 'alt="In the prior map"' in Path("out/report.html").read_text()


def test_a_map_is_extended_from_a_hint_and_the_old_one_stays(mapped, sequence, without_pictures):
    points = read_cloud(mapped / "site.ply").points - np.float32([300, 0, 0])
    poses = read_trajectory(mapped / "poses_map_tum.txt").poses[4:14]
    poses[:, 0, 3] -= 300
    write_cloud(old := Path("old.pcd"), points)
    before, (x, y, _), yaw = old.read_bytes(), poses[0, :3, 3], np.arctan2(*poses[0, 1::-1, 0])
    part = ["--first", 4, "--last", 24, "--initial-pose", f"{x + 1},{y},{yaw}"]
    metrics = run(sequence("nuscenes"), "out", *part, "--prior-map", old, "--loops", "--save-map")
    assert old.read_bytes() == before and metrics["map"]["ties"] > 0
    placed = read_trajectory(Path("out/poses_map_tum.txt")).poses
    np.testing.assert_allclose(placed[:10, :3, 3], poses[:, :3, 3], atol=0.4)
    new = read_cloud("out/map.pcd").points
    assert (np.linalg.norm(new - points[0], axis=1) < 0.3).any()
    around_the_end = [
        (np.linalg.norm(cloud - placed[-1, :3, 3], axis=1) < 10).sum() for cloud in (points, new)
    ]
    assert around_the_end[1] > 3 * around_the_end[0] + 100


def test_a_grid_goes_with_the_map_and_with_the_results(bag, drive, capsys, without_pictures):
    part = ["--last", "4", "--overwrite", "--out", "out"]
    assert main(["run", "--save-grid", str(bag), *part]) == 0
    assert "Grid: out/map.yaml" in capsys.readouterr().out
    (grid,) = read_grids("out/map.yaml")
    column, row = ((np.array([6.0, 0]) - grid.origin) / grid.resolution).astype(int)
    assert grid.cells[row, column] == FREE and (grid.cells == OCCUPIED).sum() > 100
    assert main(["run", str(bag), "--save-grid", "--save-map", "site.ply", *part]) == 0
    np.testing.assert_array_equal(read_grids("site.yaml")[0].cells, grid.cells)
    assert not list(Path("out").glob("map.*"))
    image = Path("site.pgm").read_bytes()
    assert main(["run", str(bag), "--save-grid", "site.yaml", "--out", "other"]) == 1
    extend = ["--prior-map", "site.ply", "--loops", "--save-grid", "site.yaml"]
    assert main(["run", str(bag), *extend, *part]) == 1
    assert "would replace the input" in capsys.readouterr().err
    assert Path("site.pgm").read_bytes() == image


def test_another_programs_grid_is_no_earlier_result(without_pictures):
    Path("map.yaml").write_text("image: map.pgm\n")
    run(SMALL_DRIVE, ".")
    assert Path("map.yaml").exists()


def test_a_map_far_from_the_origin_comes_with_its_caveat(mapped, sequence, without_pictures):
    write_cloud(Path("utm.pcd"), read_cloud(mapped / "site.ply").points + np.array([4e5, 5e6, 0]))
    extend = ["--prior-map", "utm.pcd", "--initial-pose", "4e5,5e6,0", "--loops", "--save-map"]
    metrics = run(sequence("nuscenes"), "out", "--last", 8, *extend)
    assert any("PCL up to 1.14" in warning for warning in metrics["warnings"])


def test_a_drive_that_cannot_extend_the_map_replaces_nothing(capsys, without_pictures):
    write_cloud(Path("old.pcd"), np.random.default_rng(0).uniform(-10, 10, (5000, 3)))
    Path("new.pcd").write_text("yesterday's")
    options = ["--prior-map=old.pcd", "--loops", "--save-map=new.pcd", "--overwrite"]
    assert main(["run", str(SMALL_DRIVE), *options]) == 1
    assert Path("new.pcd").read_text() == "yesterday's"
    assert "--initial-pose says where" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--initial-pose -1,2,0", "give --prior-map too"),
        ("--initial-pose 1,2,90 --prior-map bad.pcd", "write 90deg"),
        ("--save-grid site.pgm", "must end in .yaml"),
        ("--prior-map bad.pcd --loops --save-map", "bad.pcd"),
    ],
)
def test_a_mistake_about_a_map_is_named_before_anything_is_written(capsys, options, cause):
    Path("bad.pcd").write_text("no cloud")
    assert main(["run", str(SMALL_DRIVE), *options.split()]) == 1
    assert cause in capsys.readouterr().err and not list(Path().glob("results/*/*"))


def test_a_place_that_is_not_in_the_map_gets_no_pose_and_says_so(capsys, without_pictures):
    write_cloud(Path("other.pcd"), np.random.default_rng(0).uniform(-10, 10, (5000, 3)))
    metrics = run(SMALL_DRIVE, "out", "--prior-map", "other.pcd")
    assert Path("out/poses_map_tum.txt").read_text() == "" and metrics["map_errors"] is None
    assert "No scan could be placed" in capsys.readouterr().out


def test_scans_that_are_all_unusable_still_get_their_metrics(without_pictures):
    np.full((100, 4), np.nan, "f4").tofile("0.bin")
    assert main(["run", "0.bin", "--out=.", "--loops", "--save-map", "--set=bin_format=kitti"]) == 1
    assert json.loads(Path("metrics.json").read_text())["map"]["loops"] == 0
