import numpy as np
import pytest
from point_worlds import distances, drive, path, pose, yard

from adaptive_odom.io.cloud_file import read_cloud, write_cloud
from adaptive_odom.mapping import Mapper

UTM = pose(456_000.0, 5_428_000.0, 115.0)


def test_a_drive_leaves_the_old_map_and_closes_its_loop_against_it(tmp_path):
    old, known = tmp_path / "old.ply", yard()[yard()[:, 0] < 10] + UTM[:3, 3]
    write_cloud(old, known)
    before = old.read_bytes()
    way = path((-5, 0), (40, 0), (40, 30), (-10, 30), step=2.5)
    truth = np.vstack([path((-12, 0), (-5, 0)), way])
    scans = drive(yard(), truth, np.eye(4), drift=5e-4)
    with Mapper(prior_map=old) as mapper:
        for scan in scans:
            mapper.add(scan)
        mapper.finish()
        with pytest.raises(ValueError, match="is being extended"):
            mapper.save(old)
        mapper.save(tmp_path / "new.ply")
    poses = np.array([scan.pose for scan in scans])
    assert distances(truth[0] @ poses, truth).max() > 0.8
    assert distances(mapper.corrections() @ poses, UTM @ truth).max() < 0.25
    assert mapper.placed().all() and old.read_bytes() == before
    extent = read_cloud(tmp_path / "new.ply").points - UTM[:3, 3]
    assert extent[:, 1].max() > 60 and extent[:, 0].max() > 55  # only old, and only new


def test_a_restarted_piece_is_kept_apart_until_a_loop_joins_it(tmp_path):
    first, second = path((0, 0), (20, 0), step=2.0), path((0, 60), (0, 0), (16, 0), step=2.0)
    restarted = drive(yard(), second, np.eye(4))
    with Mapper() as mapper:
        for scan in drive(yard(), first) + restarted[:8]:
            mapper.add(scan)
        assert mapper.fix().T_map_odom is None and "restarted" in mapper.fix().message
        mapper.save(tmp_path / "map.pcd")
        assert read_cloud(tmp_path / "map.pcd").points[:, 1].max() < 23
        assert mapper.save_apart(tmp_path / "map.pcd") == [tmp_path / "map.apart1.pcd"]
        for scan in restarted[8:]:
            mapper.add(scan)
        fix = mapper.fix()
        assert distances(fix.T_map_odom @ restarted[-1].pose, second[-1]) < 0.1
        assert np.linalg.eigvalsh(fix.covariance).min() > 0 and mapper.placed().all()
