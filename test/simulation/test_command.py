import numpy as np
import pytest

from adaptive_odom.cli.main import main
from adaptive_odom.io.recording import open_recording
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


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["moon"], "no scene 'moon'"), (["--scans", "0"], "at least 1"), (["--seed", "-2"], "seed")],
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
