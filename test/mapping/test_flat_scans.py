from dataclasses import replace

import numpy as np
from point_worlds import distances, drive, floor_plan, follow, path, pose, yard

from adaptive_odom.mapping import Localiser, Mapper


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
