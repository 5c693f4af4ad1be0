"""`run` on a bag with an IMU and wheels."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from adaptive_odom.cli.main import main
from adaptive_odom.geometry import invert
from adaptive_odom.io.bag.writer import WHEEL_TOPIC, write_bag
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.scan import ImuSample
from adaptive_odom.simulation.inertial import Imu, Wheels, aided_messages
from adaptive_odom.simulation.scenes import build_scene


@pytest.fixture(scope="module")
def recorded():
    def thinned(scan, pose):
        return replace(scan, points=scan.points[::3], point_times=scan.point_times[::3]), pose

    scene, frames = build_scene("street"), StaticFrames()
    frames.links["imu"] = ("lidar", Imu().T_lidar_imu)
    frames.links["base_link"] = ("lidar", invert(scene.T_base_sensor))
    made = aided_messages(scene, 30, Imu(), Wheels())
    return [thinned(*m) if isinstance(m, tuple) else m for m in made], frames, Imu().biases(scene)


def run(tmp_path, messages, frames, *options):
    write_bag(tmp_path / "bag", messages, frames)
    assert main(["run", "bag", "--out", ".", "--set", "threads=1", *options]) == 0
    rows = list(csv.DictReader((tmp_path / "scans.csv").read_text().splitlines()))
    return json.loads((tmp_path / "metrics.json").read_text(), parse_constant=pytest.fail), rows


def test_what_was_learned_is_in_the_metrics_the_table_and_the_report(recorded, tmp_path):
    messages, frames, biases = recorded
    metrics, rows = run(tmp_path, messages, frames, "--set", f"wheel_topic={WHEEL_TOPIC}")
    imu, wheels = metrics["imu"], metrics["wheels"]
    assert (imu["source"], wheels["source"], metrics["warnings"]) == ("/imu", WHEEL_TOPIC, [])
    assert imu["scans"]["used"] == sum(row["imu"] == "used" for row in rows) > 15
    assert wheels["scans"]["used"] == sum(row["wheels"] == "used" for row in rows) > 5
    np.testing.assert_allclose(imu["gyro_bias"], biases[:3], atol=3e-3)
    assert wheels["scale"] == pytest.approx(Wheels().scale, abs=0.02)
    assert metrics["errors"]["ate_m"] < 0.05
    page = (tmp_path / "report.html").read_text()
    for label in ("IMU", "IMU clock", "Gyro bias", "Accel bias", "Wheel scale", "Beam elevation"):
        assert f"<dt>{label}</dt>" in page
    assert 'alt="IMU and wheels"' in page


def test_imu_none_uses_none_and_the_settings_say_so(recorded, tmp_path, without_pictures):
    messages, frames, _ = recorded
    metrics, rows = run(tmp_path, messages[:60], frames, "--imu", "none")
    assert metrics["imu"] is None and metrics["wheels"] is None
    assert {row["imu"] for row in rows} == {"absent"}
    assert metrics["job"]["settings"]["imu_topic"] == "none"


def test_a_faulty_imu_gets_one_warning_and_no_figures(recorded, tmp_path, without_pictures):
    messages, frames, _ = recorded
    messages = [
        replace(m, stamp_ns=m.stamp_ns - 10**12) if isinstance(m, ImuSample) else m
        for m in messages[:220]
    ]
    metrics, rows = run(tmp_path, messages, frames)
    (warning,) = [warning for warning in metrics["warnings"] if "clock" in warning]
    assert warning.startswith("IMU")
    assert rows[-1]["imu"] == "faulty" and metrics["imu"]["gyro_bias"] is None


def test_an_imu_file_from_another_day_is_named(tmp_path, capsys, without_pictures):
    drive = Path(__file__).parents[1] / "release/0.1.0/drive"
    (tmp_path / "imu.csv").write_text(
        "".join(f"{9e4 + i / 100},0,0,0,0,0,9.8\n" for i in range(50))
    )
    assert main(["run", str(drive), "--imu", "imu.csv"]) == 0
    assert "clock" in capsys.readouterr().err
