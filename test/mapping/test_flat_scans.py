from dataclasses import replace

import numpy as np
from point_worlds import distances, drive, floor_plan, follow, path, pose, yard

from adaptive_odom import Status
from adaptive_odom.mapping import Localiser, Mapper, PosedScan


def test_a_2d_laser_closes_its_loop_and_finds_itself_in_its_own_map(tmp_path):
    world, truth = floor_plan(yard()), path((0, 0), (40, 0), (40, 40), (0, 40), (0, 0), step=1.5)
    scans = drive(world, truth, drift=1e-3)
    with Mapper() as mapper:
        for scan in scans:
            mapper.add(scan)
        mapper.finish()
        mapper.save(tmp_path / "plan.pcd")
    poses = np.array([scan.pose for scan in scans])
    assert distances(poses, truth).max() > 2.5
    assert distances(mapper.corrections() @ poses, truth)[-1] < 0.2

    again = path((8, 1), (0, 1))
    scans = drive(world, again, pose(120, -40, 7, yaw=2.0))
    assert follow(Localiser.from_file(tmp_path / "plan.pcd"), scans, again)[1][-1] < 0.2


def test_lasers_above_the_base_are_flat_from_their_own_origins():
    world, truth = floor_plan(yard()), path((0, 0), (8, 0))
    in_base = [
        replace(scan, pose=scan.pose @ pose(z=-1.5), origins=scan.position)
        for scan in drive(world, truth, np.eye(4))
    ]
    assert follow(Localiser(world), in_base, truth @ pose(z=-1.5))[1][-1] < 0.1


def test_it_claims_nothing_in_another_floor_plan():
    truth = path((0, 0), (25, 0))
    states, _ = follow(Localiser(floor_plan(yard(0))), drive(floor_plan(yard(1)), truth), truth)
    assert (states == "searching").all()


def test_a_map_from_another_kind_of_sensor_is_named():
    localiser = Localiser(floor_plan(yard()))
    fixes = [localiser.add(scan) for scan in drive(yard(), path((0, 0), (4, 0)))]
    assert "the map is flat and the scans are 3D" in fixes[-1].message


def mapped_poses(scans):
    with Mapper(dense=False) as mapper:
        for scan in scans:
            mapper.add(scan)
        mapper.finish()
    np.testing.assert_allclose(mapper.T_map_odom, mapper.corrections()[-1], atol=1e-9)
    return mapper, mapper.corrections() @ [scan.pose for scan in scans]


def test_a_spin_of_the_odometry_is_taken_out_of_the_map():
    truth = path((0, 0), (8, 0), step=0.25)
    scans, error = drive(floor_plan(yard()), truth), np.eye(4)
    for number in range(10, len(scans)):
        if number < 16:
            error = error @ truth[number] @ pose(1.0, yaw=0.8) @ np.linalg.inv(truth[number])
        status = Status.LOST if number == 12 else Status.OK
        scans[number] = replace(scans[number].moved(error), status=status)
    mapper, poses = mapped_poses(scans)
    assert distances(poses, truth).max() < 0.05 and mapper.joined().all()


def test_along_a_bare_corridor_the_odometry_is_believed_even_across_a_gap():
    rng, bearings = np.random.default_rng(0), np.linspace(0.1, np.pi - 0.1, 180)
    rays = np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
    scans = []
    for number in [*range(40), *range(44, 80)]:
        ranges = 1.2 / np.sin(np.tile(bearings, 2)) + rng.normal(0, 0.01, 360)
        at = pose(0.15 * number)
        points = np.vstack([rays, -rays]) * ranges[:, None] + at[:3, 3]
        scans.append(PosedScan(number * 100_000_000, at, Status.OK, points))
    assert distances(mapped_poses(scans)[1], np.array([scan.pose for scan in scans])).max() < 0.05
