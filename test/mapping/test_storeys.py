from dataclasses import replace

import numpy as np
import pytest
from point_worlds import STOREY, distances, drive, follow, path, pose, storey, yard

from adaptive_odom import Status
from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.mapping import Localiser, Mapper, PosedScan

WAY = path((0, 0), (8, 0))


def on(level, poses=WAY):
    return pose(z=STOREY * level) @ poses


def continued(scans, before):
    """As the same odometry's, after these scans."""
    start_ns = before[-1].stamp_ns + 200_000_000
    return [replace(scan, stamp_ns=start_ns + scan.stamp_ns, status=Status.OK) for scan in scans]


@pytest.mark.parametrize("hinted_height", [0.0, 1.5], ids=["no height", "a wrong one"])
def test_the_furniture_tells_the_storey(hinted_height):
    localiser = Localiser(np.vstack([storey(level) for level in range(3)]))
    localiser.hint(pose(z=hinted_height))
    _, errors = follow(localiser, drive(storey(2), on(2), np.eye(4)), on(2))
    assert errors[-1] < 0.1


def test_storeys_with_walls_of_their_own_do_not_hide_each_other():
    def floor(level):
        world = yard(level % 3) @ pose(yaw=level // 3)[:3, :3]
        world = world[(np.abs(world[:, :2]).max(axis=1) < 24) & (world[:, 2] < 2.8)]
        ceiling = world[world[:, 2] == 0] + (0, 0, 2.8)
        return np.vstack([world, ceiling]) + np.array([0, 0, STOREY * level])

    localiser = Localiser(np.vstack([floor(level) for level in range(8)]))
    assert follow(localiser, drive(floor(5), on(5), np.eye(4)), on(5))[1][-1] < 0.1


def test_among_equal_storeys_it_asks_for_a_height_and_then_uses_it():
    localiser = Localiser(np.vstack([storey(level, furniture=0) for level in range(3)]))
    truth = on(1, path((0, 0), (26, 0), (26, 4)))
    scans = drive(storey(1, furniture=0), truth, np.eye(4))
    localiser.hint(pose())
    fixes = [localiser.add(scan) for scan in scans[:22]]
    assert all(fix.T_map_odom is None for fix in fixes)
    assert fixes[-1].wants_hint and not fixes[3].wants_hint
    assert "several storeys" in fixes[-1].message and "with its height" in fixes[-1].message
    localiser.hint(truth[0])
    assert follow(localiser, scans[22:], truth[22:])[1][-1] < 0.1


def test_a_storey_that_the_map_lacks_is_not_taken_for_another_against_the_given_height():
    localiser = Localiser(storey(0))
    localiser.hint(on(1)[0], has_height=True)
    fixes = [localiser.add(scan) for scan in drive(storey(1), on(1), np.eye(4))]
    assert fixes[-1].T_map_odom is None and "given height" in fixes[-1].message


def lift_ride():
    """The scans before, during and after it, and the true poses after it."""
    below = drive(storey(0), WAY)
    rays = np.random.default_rng(0).normal(size=(1000, 3))
    cabin = rays / np.abs(rays).max(axis=1, keepdims=True) + below[-1].position
    ride = [PosedScan(n * 200_000_000, below[-1].pose, Status.OK, cabin) for n in range(5)]
    ride, back = continued(ride, below), on(1, path((-2, 0), (8, 0))[::-1])
    return below, ride, continued(drive(storey(1), back, below[-1].pose), ride), back


def test_an_extension_goes_on_where_the_lift_arrives(tmp_path):
    write_cloud(tmp_path / "old.pcd", np.vstack([storey(0), storey(1)]))
    below, ride, above, back = lift_ride()
    claims = []
    with Mapper(dense=False, prior_map=tmp_path / "old.pcd") as mapper:
        for scan in below + ride + above:
            mapper.add(scan)
            claims.append(mapper.fix().T_map_odom)
    assert claims[len(below) - 1] is not None and claims[-1] is not None
    for claim, scan, true_pose in zip(claims[-len(above) :], above, back, strict=True):
        assert claim is None or distances(claim @ scan.pose, true_pose) < 0.1


@pytest.mark.parametrize("levels", [(0, 1), (0,)], ids=["to a mapped storey", "to another"])
def test_a_lift_leaves_no_claim_on_the_old_storey(levels):
    localiser = Localiser(np.vstack([storey(level) for level in levels]))
    below, ride, above, back = lift_ride()
    assert follow(localiser, below, WAY)[0][-1] == "tracking"
    assert "lift" in [localiser.add(scan) for scan in ride][-1].message
    states, errors = follow(localiser, above, back)
    assert not (errors > 0.1).any()
    assert states[-1] == ("tracking" if 1 in levels else "searching")


def test_no_loop_leads_to_the_deck_below():
    lap = path((0, 0), (20, 0), (20, 10), (0, 10), (0, 0), step=2.0)
    below = drive(storey(0), lap)
    # The ramp is long enough for the drift bound to take in many storeys.
    ramp = [pose(x, 0, 1.5 + STOREY * n / 2) for n, x in enumerate([0, -2000, 0])]
    ramp = continued([PosedScan(0, at, Status.OK, np.empty((0, 3))) for at in ramp], below)
    above = continued(drive(storey(1, furniture=0), on(1, lap)[:20]), ramp)
    scans = below + ramp + above
    with Mapper(dense=False) as mapper:
        for scan in scans:
            mapper.add(scan)
        mapper.finish()
    poses = np.array([scan.pose for scan in scans])
    assert mapper.loops and distances(mapper.corrections() @ poses, poses)[-20:].max() < 0.1
