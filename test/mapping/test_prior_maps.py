import numpy as np
import pytest
from point_worlds import drive, follow, path, pose, storey, yard

from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.mapping import Localiser
from adaptive_odom.mapping.localisation import prior_map, tiled_points

WAY = path((0, 0), (12, 0))


def test_a_map_with_y_up_works():
    y_up = pose(roll=-np.pi / 2)
    _, errors = follow(Localiser(yard() @ y_up[:3, :3].T), drive(yard(), WAY), y_up @ WAY)
    assert errors[-1] < 0.1


@pytest.mark.parametrize("scale", [100, 1000])
def test_a_map_in_another_unit_is_refused_by_name(tmp_path, scale):
    write_cloud(tmp_path / "hall.ply", storey(0) * scale)
    with pytest.raises(ValueError, match=r"hall\.ply: .* apart.* centimetres or millimetres"):
        Localiser.from_file(tmp_path / "hall.ply")


def test_a_map_on_disk_is_followed_from_window_to_window(monkeypatch):
    monkeypatch.setattr(tiled_points, "MOST_IN_MEMORY", 10_000)
    monkeypatch.setattr(prior_map, "MOST_AT_ONCE", 10_000)
    monkeypatch.setattr(prior_map, "BLOCK", 50_000)
    truth = path((0, 20), (45, 20), step=2.0)
    states, errors = follow(Localiser(yard()), drive(yard(), truth, np.eye(4)), truth)
    assert (states[7:] == "tracking").all() and np.nanmax(errors) < 0.1


def test_what_is_tall_gives_the_pose_when_all_the_rest_has_changed():
    def with_goods(seed):
        goods = yard(seed)[yard(seed)[:, 2] < 1.9]
        return np.vstack([goods, goods[goods[:, 2] > 0] + (3, 7, 0), yard()[yard()[:, 2] > 2]])

    localiser = Localiser(with_goods(1))
    localiser.hint(pose(1, -1))
    _, errors = follow(localiser, drive(with_goods(2), WAY), WAY)
    assert errors[-1] < 0.1


def test_the_covariance_covers_the_error_and_grows_off_the_map():
    truth = path((-10, 20), (45, 20), step=2.0)
    scans, localiser = drive(yard(), truth, np.eye(4), 2e-4), Localiser(yard()[yard()[:, 0] < 5])
    deviations = {}
    for scan, true_pose in zip(scans, truth, strict=True):
        fix = localiser.add(scan)
        assert (fix.covariance is None) == (fix.T_map_odom is None)
        if fix.T_map_odom is not None:
            error = (fix.T_map_odom @ scan.pose - true_pose)[:3, 3]
            assert error @ np.linalg.solve(fix.covariance[:3, :3], error) < 16
            deviations[fix.state] = np.sqrt(fix.covariance.diagonal()[:3].sum())
    assert deviations["tracking"] < 0.1 and deviations["coasting"] > 2 * deviations["tracking"]
