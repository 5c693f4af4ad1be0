import numpy as np
import pytest

from adaptive_odom import Config
from adaptive_odom.cli.main import main
from adaptive_odom.io.recording import open_recording
from adaptive_odom.scan import ImuSample, WheelSample
from adaptive_odom.simulation import simulate


def test_the_bag_holds_the_scans_and_their_exact_poses(tmp_path, capsys):
    bag = tmp_path / "new" / "drive"
    assert main(["simulate", "fast_start", "--out", str(bag), "--seed", "4", "--scans", "3"]) == 0
    assert "3 scans" in capsys.readouterr().out

    recording = open_recording(bag)
    scans, poses = zip(*simulate("fast_start", seed=4, scans=3), strict=True)
    for read, cast in zip(recording, scans, strict=True):
        assert read.stamp_ns == cast.stamp_ns
        np.testing.assert_array_equal(read.points[:, :3], cast.points)
        np.testing.assert_allclose(read.point_times, cast.point_times, atol=1e-7)
    np.testing.assert_allclose(recording.reference.poses, poses, atol=1e-9)
    ends = [scan.stamp_ns + round(1e9 * float(scan.point_times[-1])) for scan in scans]
    assert recording.reference.stamps_ns.tolist() == ends


def test_the_imu_and_the_wheels_agree_with_the_poses_through_the_mounts_in_the_bag(tmp_path):
    bag = tmp_path / "drive"
    assert main(["simulate", "tunnel", "--out", str(bag), "--scans=4", "--lidar=planar"]) == 0
    recording = open_recording(bag, config=Config(wheel_topic="/wheel_twist"))
    messages, poses = list(recording.messages()), recording.reference.poses
    forces = [each.acceleration for each in messages if isinstance(each, ImuSample)]
    twists = [each.twist for each in messages if isinstance(each, WheelSample)]
    assert (len(forces), len(twists)) == (81, 21)

    force = (poses[1] @ recording.T_lidar_imu)[:3, :3] @ np.mean(forces, axis=0)
    np.testing.assert_allclose(force, [0.7, 0, 9.81], atol=0.7)  # it is gathering speed along x
    velocity = (poses[1] @ recording.T_lidar_wheels)[:3, :3] @ np.mean(twists, axis=0)[:3]
    np.testing.assert_allclose(velocity, (poses[3] - poses[0])[:3, 3] / 0.3, atol=0.4)


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [(["--no-imu"], "/imu"), (["--no-wheels"], "/wheel_twist"), (["river"], "/wheel_twist")],
)
def test_a_sensor_can_be_left_out_and_a_boat_has_no_wheels(tmp_path, arguments, absent):
    bag = tmp_path / "drive"
    assert main(["simulate", *arguments, "--out", str(bag), "--scans=1", "--lidar=planar"]) == 0
    topics = (bag / "metadata.yaml").read_text()
    assert {name for name in ("/imu", "/wheel_twist") if f"name: {name}" not in topics} == {absent}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["moon"], "no scene 'moon'"),
        (["--lidar", "eye"], "no sensor 'eye'"),
        (["--scans", "0"], "at least 1"),
        (["--seed", "-2"], "seed"),
    ],
)
def test_bad_arguments_leave_no_bag(tmp_path, capsys, arguments, cause):
    assert main(["simulate", *arguments, "--out", str(tmp_path / "bag")]) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_existing_folder_is_left_alone(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("keep")
    assert main(["simulate", "--out", str(tmp_path)]) == 1
    assert "exists" in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["notes.txt"]
