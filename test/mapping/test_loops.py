import numpy as np
import pytest
from point_worlds import aisles, distances, drive, path, pose, yard

from adaptive_odom import Status
from adaptive_odom.mapping import Mapper, PosedScan

ROUND = [(0, 0), (40, 0), (40, 40), (0, 40), (0, 0)]


def mapped(scans):
    with Mapper(dense=False) as mapper:
        for scan in scans:
            mapper.add(scan)
        mapper.finish()
    return mapper, mapper.corrections() @ [scan.pose for scan in scans]


def test_a_loop_takes_out_more_drift_than_registration_could():
    truth = path(*ROUND, step=1.5)[:-2]  # only the last place sees the start
    scans = drive(yard(), truth, drift=5e-4)
    mapper, poses = mapped(scans)
    assert distances([scan.pose for scan in scans], truth).max() > 1.3
    assert distances(poses, truth).max() < 0.4
    assert [loop.kept for loop in mapper.loops] == [True]
    assert np.abs(np.diff(distances(poses, truth))).max() < 0.03  # no step between places
    np.testing.assert_allclose(mapper.T_map_odom, mapper.corrections()[-1], atol=1e-9)


@pytest.mark.parametrize("view", [np.pi, 0.7], ids=["all round", "narrow"])
def test_a_piece_is_joined_from_the_other_direction_however_far_off_it_began(view):
    out, back = path((0, 0), (40, 0)), path((40, 3), (0, 3))
    far_off = pose(300, -200, 9, roll=0.4, yaw=1)
    scans = drive(yard(), out, view=view) + drive(yard(), back, far_off, view=view)
    mapper, poses = mapped(scans)
    assert mapper.joined().all()
    assert distances(poses, np.vstack([out, back])).max() < 0.1
    assert (mapper.summary()["pieces"], mapper.summary()["pieces_joined"]) == (2, 2)


def test_a_piece_from_elsewhere_stays_where_the_odometry_put_it():
    truth = path((0, 0), (30, 0))
    scans = drive(yard(0), truth) + drive(yard(1), truth)
    mapper, _ = mapped(scans)
    assert not mapper.loops
    assert mapper.joined().tolist() == [True] * 30 + [False] * 30
    assert (mapper.corrections() == np.eye(4)).all()


def test_equal_aisles_are_not_taken_for_each_other():
    truth = path((0, 0), (24, 0), (24, 8), (0, 8), (0, 16), (16, 16), step=1.5)
    mapper, poses = mapped(drive(aisles(), truth, drift=1e-4))
    assert mapper.loops  # the odometry says which aisle is which
    assert distances(poses, truth).max() < 0.1


def test_among_equal_aisles_a_lost_piece_is_not_joined():
    first, second = path((0, 0), (24, 0)), path((0, 16), (24, 16))
    mapper, _ = mapped(drive(aisles(), first) + drive(aisles(), second, start=first[0]))
    assert not mapper.loops


def test_driving_straight_on_closes_no_loop():
    assert not mapped(drive(yard(), path((-5, 20), (50, 20), step=1.5)))[0].loops


@pytest.mark.parametrize("count", [0, 1, 3, 500])
def test_scans_with_next_to_nothing_in_them_do_no_harm(count):
    points = np.random.default_rng(0).uniform(-5, 5, (count, 3)) * (1, 1, 0)
    statuses = [Status.STARTED, Status.OK, Status.UNUSABLE, Status.OK, Status.LOST, Status.OK] * 2
    scans = [PosedScan(n, pose(x=9.0 * n), status, points) for n, status in enumerate(statuses)]
    mapper, poses = mapped(scans)
    # Enough flat points are matched once more, which rounds them to voxels.
    assert distances(poses, np.array([scan.pose for scan in scans])).max() <= 0.02 * (count > 3)
    assert mapper.overview(10).shape[1] == 3


def test_a_bad_scan_is_refused_with_its_cause():
    with pytest.raises(ValueError, match="pose must be a finite"):
        PosedScan(0, np.full((4, 4), np.nan), Status.OK, np.zeros((5, 3)))
    with pytest.raises(ValueError, match="one entry per point"):
        PosedScan(0, np.eye(4), Status.OK, np.zeros((5, 3)), np.zeros(4))
