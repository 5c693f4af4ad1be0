import csv
import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from pypcd4 import PointCloud
from recorded import clouds, static_tf, write_mcap

from adaptive_odom import Config, Odometry
from adaptive_odom.cli.main import main
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.workers import work
from adaptive_odom.geometry import invert, se3_exp, transform_points
from adaptive_odom.io.trajectory_file import format_stamp, kitti_line, read_trajectory, tum_line
from adaptive_odom.scan import Scan


def run(data, out, *options):
    return main(["run", str(data), "--out", str(out), "--device", "cpu", *map(str, options)])


def metrics_in(folder):
    return json.loads((folder / "metrics.json").read_text(), parse_constant=pytest.fail)


def scans_in(folder):
    return list(csv.DictReader((folder / "scans.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def result(bag, tmp_path_factory):
    out = tmp_path_factory.mktemp("result")
    assert run(bag, out, "--save-map") == 0
    return out


def test_the_files_hold_what_the_estimator_gives(result, drive):
    odometry, start_ns = Odometry(Config(device="cpu")), drive[0][0].stamp_ns
    estimates = [
        odometry.register(s.points, (s.stamp_ns - start_ns) / 1e9, s.point_times) for s, _ in drive
    ]
    for name in ("poses_tum.txt", "poses_kitti.txt"):
        poses = read_trajectory(result / name).poses
        np.testing.assert_allclose(poses, [e.pose for e in estimates], atol=1e-3)
    for row, estimate in zip(scans_in(result), estimates, strict=True):
        assert row["status"] == estimate.status
        assert (float(row["alpha"]), float(row["c"])) == pytest.approx(
            (estimate.alpha, estimate.c), rel=1e-4
        )


def test_errors_are_measured_against_the_bags_own_poses(result):
    metrics = metrics_in(result)
    assert (metrics["format_version"], metrics["ending"]) == (1, "complete")
    assert (metrics["reference"], metrics["errors"]["matched_poses"]) == ("/ground_truth", 12)
    assert metrics["warnings"] == []
    assert metrics["distance_m"] > 2
    assert 0 < metrics["errors"]["ate_m"] < 0.05
    assert metrics["errors"]["kitti_percent"] is None


def test_the_report_has_its_pictures_and_needs_no_other_file(result):
    page = (result / "report.html").read_text()
    pictures = set(re.findall(r'<img alt="([^"]*)" src="data:', page))
    assert pictures >= {"Trajectory and map", "Error", "α and c", "Residuals", "Timing"}
    assert not re.search(r'(src|href)="(?!data:)|<script|url\(', page)
    assert (result / "overview.png").read_bytes().startswith(b"\x89PNG")


def test_the_saved_map_has_the_road_under_the_path(result, drive):
    points = PointCloud.from_path(result / "map.pcd").numpy(("x", "y", "z"))
    world = points @ drive[0][1][:3, :3].T + drive[0][1][:3, 3]
    ahead = np.linalg.norm(world[:, :2] - drive[-1][1][:2, 3], axis=1) < 5
    assert ahead.sum() > 50
    assert 1 < drive[-1][1][2, 3] - np.median(world[ahead, 2]) < 2.5


def test_a_part_keeps_the_numbers_of_its_scans(bag, result, tmp_path, without_pictures):
    assert run(bag, tmp_path, "--first", 6, "--last", 9) == 0
    part, whole = scans_in(tmp_path), scans_in(result)[6:10]
    assert [(r["scan"], r["stamp"]) for r in part] == [(r["scan"], r["stamp"]) for r in whole]
    errors = metrics_in(tmp_path)["errors"]
    assert errors["matched_poses"] == 4 and errors["ate_m"] < 0.05


def test_the_summary_has_the_estimators_warnings(tmp_path, capsys, without_pictures):
    """Of a cloud whose origin is on the floor, and which shows no rays."""
    rng = np.random.default_rng(0)
    for number in range(4):
        room = rng.uniform((-8, -6, 0), (8, 6, 3), (9000, 3))
        room[:5000, 2], room[5000:7000, 0], room[7000:, 1] = 0, 8, 6
        np.save(f"{number}.npy", room)
    assert run(".", "out") == 0
    (remark,) = metrics_in(tmp_path / "out")["remarks"]["warning"]
    assert "sensor_origin" in remark["message"]
    assert f"Warning          {remark['message']} (first at scan" in capsys.readouterr().out


def test_a_repeated_topic_fuses_two_lidars(drive, tmp_path, without_pictures):
    T_front_rear = se3_exp(np.array([-1, 0, 0, 0, 0, np.pi]))
    messages = static_tf("lidar", "rear", T_front_rear)
    for scan, _ in drive[:6]:
        for topic, rows in (("/front", scan.points[:, 0] > 0), ("/rear", scan.points[:, 0] < 0)):
            half = Scan(scan.points[rows, :3], scan.stamp_ns, scan.point_times[rows])
            if topic == "/rear":
                points = transform_points(invert(T_front_rear), half.points).astype("f4")
                half = replace(half, points=points, frame_id="rear")
            messages += clouds([half], topic)
    bag = write_mcap(tmp_path / "two.mcap", messages)
    assert run(bag, "out", "--topic", "/front", "--topic", "rear", "--save-map") == 0
    assert metrics_in(tmp_path / "out")["topic"] == "/front,/rear"
    end = read_trajectory(tmp_path / "out/poses_tum.txt").poses[-1]
    np.testing.assert_allclose(end, invert(drive[0][1]) @ drive[5][1], atol=0.1)
    x = PointCloud.from_path(tmp_path / "out/map.pcd").numpy()[:, 0]
    assert x.min() < -20 and x.max() > 20


def test_earlier_results_are_kept_unless_overwriting_is_asked_for(bag, tmp_path, capsys):
    for name in ("poses_tum.txt", "map.pcd", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    assert run(bag, tmp_path) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert run(bag, tmp_path, "--overwrite", "--kernel", "absent") == 1
    assert (tmp_path / "poses_tum.txt").read_text() == "earlier"
    assert run(bag, tmp_path, "--overwrite", "--reference", "none", "--kernel", "welsch:.3") == 0
    assert metrics_in(tmp_path)["job"]["settings"]["kernel_scale"] == 0.3
    assert not (tmp_path / "map.pcd").exists()
    assert (tmp_path / "notes.txt").read_text() == "earlier"
    printed, remarks = capsys.readouterr()
    assert Odometry(Config(device="cpu")).device_note in remarks
    assert all(word in printed for word in ("Kept track", "Time per scan", "Jitter"))
    assert "ATE" not in printed


def test_a_base_frame_a_reference_file_and_odd_names(drive, result, tmp_path):
    T_base_lidar = se3_exp(np.array([1.2, 0, 1.5, 0, 0.1, 1.0]))
    scans = [replace(scan, stamp_ns=scan.stamp_ns + 123) for scan, _ in drive]
    stamps = [scan.stamp_ns + round(float(scan.point_times.max()) * 1e9) for scan in scans]
    of_base = [pose @ invert(T_base_lidar) for _, pose in drive]
    (tmp_path / "truth.txt").write_text("".join(map(tum_line, stamps, of_base)))
    (tmp_path / "odom.yaml").write_text("base_frame: base\nkernel: l2\nmax_range: 5\ntopic: /a")
    messages = static_tf("base", scans[0].frame_id, T_base_lidar) + clouds(scans, "/<b>&")
    data, out = write_mcap(tmp_path / "<i>$x^$.mcap", messages), tmp_path / "out"
    options = ["--config", tmp_path / "odom.yaml", "--reference", tmp_path / "truth.txt"]
    options += ["--set", "max_range=1e2", "--set", "kernel=huber", "--kernel", "adaptive"]
    assert run(data, out, *options, "--topic", "/<b>&") == 0
    written = read_trajectory(out / "poses_tum.txt")
    assert written.stamps_ns.tolist() == stamps
    of_sensor = read_trajectory(result / "poses_tum.txt").poses
    np.testing.assert_allclose(
        written.poses, T_base_lidar @ of_sensor @ invert(T_base_lidar), atol=1e-6
    )
    assert metrics_in(out)["errors"]["ate_m"] < 0.05
    page = (out / "report.html").read_text()
    assert "/&lt;b&gt;&amp;" in page and "&lt;i&gt;$x^$" in page
    assert "<b>" not in page and "<i>" not in page


def test_an_empty_scan_a_loop_and_a_cut_cost_only_what_they_must(drive, tmp_path, capsys):
    scans = [scan for scan, _ in drive]
    scans[4] = replace(scans[4], points=scans[4].points[:0], point_times=None)
    data = write_mcap(tmp_path / "cut.mcap", clouds(scans + scans[:1] + scans[1:4]))
    data.write_bytes(data.read_bytes()[:-50_000])
    assert run(data, tmp_path / "out") == 0
    statuses = [row["status"] for row in scans_in(tmp_path / "out")]
    assert len(statuses) == 15
    assert [i for i, status in enumerate(statuses) if status == "unusable"] == [4]
    assert [i for i, status in enumerate(statuses) if status == "started"] == [0, 12]
    assert metrics_in(tmp_path / "out")["ending"] == "cut_off"
    printed = capsys.readouterr()
    assert "cut off" in printed.out
    assert "the cloud is empty" in printed.err and "jumps back at scan 12" in printed.err


def test_a_recording_with_nothing_usable_fails(tmp_path, capsys):
    np.full((100, 4), np.nan, "f4").tofile(tmp_path / "0.bin")
    assert run(tmp_path / "0.bin", tmp_path / "out", "--set", "bin_format=kitti") == 1
    assert "0 usable of 1 scans" in capsys.readouterr().out


def test_stamps_that_stand_still_fail_a_comparison_with_the_remedy(drive, tmp_path):
    scans = [replace(scan, stamp_ns=0) for scan, _ in drive[:3]]
    failure = work(Job(write_mcap(tmp_path / "zero.mcap", clouds(scans))))
    assert "1 usable of 3 scans" in failure and "--rate" in failure


def test_overwriting_spares_the_inputs(bag, result, tmp_path, capsys):
    out = shutil.copytree(result, tmp_path / "out")
    (tmp_path / "link.txt").symlink_to(out / "poses_tum.txt")
    assert run(bag, out, "--overwrite", "--reference", "link.txt") == 1
    assert run(out / "map.pcd", out, "--overwrite") == 1
    assert capsys.readouterr().err.count("would replace the input") == 2
    assert metrics_in(out) == metrics_in(result)


def test_a_reference_of_positions_gives_the_ate_and_nothing_that_needs_more(bag, result, tmp_path):
    truth = read_trajectory(result / "reference_tum.txt")
    positions = (se3_exp(np.array([4e5, 5e6, 90, 0, 0, 2.0])) @ truth.poses)[:, :3, 3]
    rows = zip(truth.stamps_ns.tolist(), positions.tolist(), strict=True)
    lines = (f"{format_stamp(stamp)},{x},{y},{z}\n" for stamp, (x, y, z) in rows)
    (tmp_path / "gnss.csv").write_text("time,x,y,z\n" + "".join(lines))
    assert run(bag, tmp_path, "--reference", "gnss.csv") == 0
    metrics = metrics_in(tmp_path)
    assert {key: value for key, value in metrics["errors"].items() if value is not None} == {
        "matched_poses": 12,
        "ate_m": pytest.approx(metrics_in(result)["errors"]["ate_m"], abs=1e-4),
        "positions_only": True,
    }
    assert not any("axes" in warning for warning in metrics["warnings"])
    page = (tmp_path / "report.html").read_text()
    assert "positions only" in page and "<dt>RPE" not in page


def test_the_report_explains_its_figures(result):
    page = (result / "report.html").read_text()
    for meaning in ("Absolute trajectory error", "Relative pose error", "needs no reference"):
        assert meaning in page


def test_a_cameras_poses_a_tilde_and_the_default_folder(bag, drive, tmp_path, monkeypatch):
    T_lidar_camera = se3_exp(np.array([0, 0, 0, -1.2, 1.2, -1.2]))
    (tmp_path / "camera.txt").write_text("".join(kitti_line(p @ T_lidar_camera) for _, p in drive))
    monkeypatch.setenv("HOME", str(tmp_path))
    assert main(["run", str(bag / "metadata.yaml"), "--reference=~/camera.txt"]) == 0
    (warning,) = metrics_in(tmp_path / "results/drive")["warnings"]
    assert "along other axes" in warning


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--set", "max_rang=5"], "did you mean 'max_range'"),
        (["--set", "max_range"], "KEY=VALUE"),
        (["--kernel", "hubber"], "huber"),
        (["--kernel", "huber:wide"], "name:scale"),
        (["--imu", "/absent"], "/absent"),
        (["--imu", "absent.csv"], "absent.csv"),
        (["--prior-map", "absent.pcd"], "absent.pcd"),
        (["--save-map", "map.obj"], ".laz"),
        (["--topic", "/absent"], "/points"),
        (["--config", "absent.yaml"], "absent.yaml: No such file"),
        (["--reference", "absent.txt"], "/ground_truth"),
        (["--rate", "0"], "rate must lie between"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(bag, tmp_path, capsys, options, cause):
    assert run(bag, tmp_path / "out", *options) == 1
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_kitti_01(sequence, tmp_path):
    assert run(sequence("kitti-01"), tmp_path) == 0
    metrics = metrics_in(tmp_path)
    assert metrics["kitti_correction"]
    assert metrics["errors"]["matched_poses"] == metrics["scans"] == 77
    assert metrics["errors"]["drift_20m_percent"] <= 0.8
