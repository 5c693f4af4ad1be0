import functools
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from grid_sites import (
    BEAMS,
    LASER,
    along,
    block,
    can_cross,
    cells_in,
    grids_of,
    merged,
    ramp,
    room,
    scanned,
)
from point_worlds import pose

from adaptive_odom import Status
from adaptive_odom.io.grid_file import FREE, OCCUPIED, UNKNOWN, storey_at, write_grids
from adaptive_odom.mapping import Mapper
from adaptive_odom.mapping.grid.grid_map import GridMap
from adaptive_odom.mapping.grid.painter import caveats_of
from adaptive_odom.mapping.grid.storeys import find_storeys
from adaptive_odom.mapping.spool import Spool
from adaptive_odom.simulation.sensors import Spinning

HALL = room(-6, 10, -4, 4)
RACK = block(0, 4, 1.5, 2.5, z1=2.4)
DOME = Spinning(24, 400, (-7.0, 52.0))


@functools.cache
def hall_scans(sensor=BEAMS, height=0.7):
    return scanned([*HALL, RACK], along((-4, 0, height), (8, 0, height)), sensor)


def share(grid, value, *rectangle):
    return (cells_in(grid, *rectangle) == value).mean()


def assert_is_the_hall(grid):
    assert share(grid, FREE, -5.5, 9.5, -3.5, 1.3) > 0.99
    assert share(grid, OCCUPIED, -5.9, 9.9, -3.9, 1.4) == 0
    assert share(grid, UNKNOWN, 0.1, 3.9, 1.6, 2.4) == 1  # inside the rack
    assert share(grid, UNKNOWN, 1.8, 2.2, 2.6, 2.8) == 1  # in its shadow
    assert share(grid, UNKNOWN, -7, 11, -5, -4.1) == 1
    assert not can_cross(cells_in(grid, 0, 4, 1, 2)) and not can_cross(
        cells_in(grid, -6, 10, -5, -3)
    )


@pytest.mark.parametrize(
    ("sensor", "height"), [(BEAMS, 0.7), (BEAMS, 1.9), (DOME, 0.4), (LASER, 0.2)]
)
def test_cells_are_free_only_where_rays_passed(sensor, height):
    (grid,) = grids_of(hall_scans(sensor, height))
    assert_is_the_hall(grid)
    assert grid.floor_height == pytest.approx(height if sensor is LASER else 0, abs=0.04)


def test_reflections_below_the_floor_and_dust_change_little():
    rng, scans = np.random.default_rng(0), []
    for scan in hall_scans():
        factors = rng.uniform(0.3, 2.0, len(scan.points))
        is_kept = (rng.random(len(factors)) > 0.05) | ((factors > 1) & (scan.points[:, 2] > 0.03))
        rays = scan.rays * np.where(is_kept, 1, factors)[:, None]
        scans.append(replace(scan, points=scan.position + rays))
    (grid,) = grids_of(scans)
    assert share(grid, FREE, -5.5, 9.5, -3.5, 1.3) > 0.98
    assert not can_cross(cells_in(grid, 0, 4, 1, 2))


def test_with_no_floor_in_sight_a_desk_is_not_taken_for_it():
    door = [block(2, 2.1, -2, -0.45), block(2, 2.1, 0.45, 2), block(2, 2.1, -1, 1, 2.0, 2.4)]
    shapes = [*room(-2.5, 5, -2, 2, z1=2.4), *door, block(-2.5, -1.7, -1, 1, z1=0.75)]
    (grid,) = grids_of(scanned(shapes, along((0, 0, 1), (3, 0, 1), step=0.15), DOME))
    assert share(grid, FREE, -1.2, 4.5, -0.3, 0.3) == 1
    assert not can_cross(cells_in(grid, -2.2, -1.2, -1, 1).T)


def test_a_tilted_map_gives_a_level_grid():
    tilt = pose(roll=0.4)
    (grid,) = grids_of([scan.moved(tilt) for scan in hall_scans()])
    assert_is_the_hall(grid)
    assert grid.up == pytest.approx(tilt[:3, 2], abs=0.01)
    assert "tilted by 23°" in next(caveats_of([grid]))


def test_rays_begin_at_their_own_sensors():
    shapes = [*HALL, block(-6, 10, 0.9, 1.1)]  # with one sensor on each side of a wall
    sides = (
        scanned(shapes, along((-4, y, z), (4, y, z)), s)
        for y, z, s in ((0, 0.7, BEAMS), (2, 0.2, LASER))
    )
    (grid,) = grids_of([merged(*pair, pose(0, 6, 0.7)) for pair in zip(*sides, strict=True)])
    assert share(grid, FREE, -4, 4, -3, 0.8) > 0.99 and share(grid, FREE, -4, 4, 1.2, 3.8) > 0.99
    assert share(grid, UNKNOWN, -4, 4, -7, -4.1) == 1 and not can_cross(cells_in(grid, -4, 4, 0, 2))


def test_low_and_overhanging_things_are_obstacles_and_a_lintel_is_none():
    crate, table = block(1, 2, 1.5, 2.5, z1=0.2), block(4, 6, -2.5, -1.5, 0.72, 0.76)
    post, lintel = block(0, 0.06, -2, -1.94), block(3, 3.2, -4, 4, 2.0, 2.6)
    (grid,) = grids_of(scanned([*HALL, crate, table, post, lintel], along((-5, 0, 1), (9, 0, 1))))
    assert not can_cross(cells_in(grid, 1, 2, 1, 2)) and not can_cross(cells_in(grid, 4, 6, -2, -1))
    assert share(grid, OCCUPIED, -0.05, 0.1, -2.05, -1.9) > 0
    assert share(grid, FREE, 2.5, 3.7, -3.5, 3.5) > 0.99


@pytest.mark.parametrize("lowest", [0.2, 1.4])
def test_a_rack_that_rays_pass_through_has_no_gap(lowest):
    uprights = [block(x, x + 0.08, y, y + 0.08) for x in (-1.4, 1.3, 4, 6.7) for y in (1.5, 2.5)]
    beams = [block(-1.4, 6.7, y, y + 0.05, lowest, lowest + 0.1) for y in (1.5, 2.5)]
    (grid,) = grids_of(scanned([*HALL, *uprights, *beams], along((-5, 0, 0.7), (9, 0, 0.7))))
    assert not can_cross(cells_in(grid, -1.4, 6.7, 1, 2))


@pytest.mark.parametrize("slope", [0.08, 0.17])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_ramp_is_no_obstacle(slope, direction):
    rise = 8 * slope
    shapes = [*room(-8, 16, -2, 2, z1=4), ramp(0, 8, -2, 2, rise), block(8, 16, -2, 2, z1=rise)]
    shapes.append(block(4, 5, 1, 2, z1=5 * slope + 0.4))
    poses = along((-6, 0, 0.7), (0, 0, 0.7), (8, 0, rise + 0.7), (14, 0, rise + 0.7), step=0.4)
    (grid,) = grids_of(scanned(shapes, poses[::direction]))
    assert share(grid, OCCUPIED, -7.8, 15.8, -1.8, 0.8) == 0
    assert share(grid, FREE, -7, 15, -1.8, 0.8) > 0.98
    assert not can_cross(cells_in(grid, 4, 5, 0.5, 1.6))


@pytest.mark.parametrize("sensor", [BEAMS, LASER])
def test_people_leave_nothing_behind(sensor):
    def shapes(number):
        walker, stayer = block(7 - 0.3 * number, 7.4 - 0.3 * number, 1, 1.4, z1=1.7), []
        if number < 16:
            stayer = [block(3, 3.4, -2, -1.6, z1=1.7)]
        return [*HALL, walker, *stayer]

    poses = along((-4, 0, 0.7), (8, 0, 0.7), (0, 0, 0.7))
    (grid,) = grids_of(scanned(shapes, poses, sensor))
    assert share(grid, OCCUPIED, -5.6, 9.6, -3.8, 3.8) == 0


def test_each_storey_has_its_own_grid():
    upper = [*room(-6, 10, -4, 4, 2.9, 5.5), block(0, 4, -2.5, -1.5, 2.9, 5), HALL[-1]]
    lift = [
        replace(hall_scans()[0], pose=pose(8, 0, z), points=np.empty((0, 3))) for z in (3, 2, 1)
    ]
    above = scanned(upper, along((-4, 0, 3.6), (8, 0, 3.6)))
    first, second = grids = grids_of([*above, *lift, *hall_scans()[::-1]])
    assert_is_the_hall(second)
    assert share(first, FREE, 0, 4, 1, 3) > 0.99 and not can_cross(cells_in(first, 0, 4, -2, -1))
    assert [first.floor_height, second.floor_height] == pytest.approx([2.9, 0], abs=0.04)
    assert storey_at(grids, 0.1) is second and storey_at(grids, 3) is first


@pytest.mark.parametrize(("radius", "turns", "count"), [(12, 0.8, 1), (12, 2.9, 3), (1e4, 0.01, 1)])
def test_only_a_drive_above_itself_is_cut_into_storeys(radius, turns, count):
    """Level for half of each 75 m, and 3 m up in the other half."""
    way = np.arange(0, turns * 2 * np.pi * radius, 2.0)
    laps = way / (24 * np.pi)
    z = 3 * (laps // 1 + np.clip(2 * (laps % 1) - 1, 0, 1))
    places = np.column_stack([radius * np.cos(way / radius), radius * np.sin(way / radius), z])
    assert len(find_storeys(np.stack([places[:-1], places[1:]], axis=1), np.eye(3)[2])) == count


def test_the_grid_follows_corrections_and_leaves_out_what_is_not_placed():
    scans, drift = hall_scans(LASER, 0.2), pose(3, 1, yaw=0.5)
    drifted = [replace(scans[0], status=Status.LOST), *(scan.moved(drift) for scan in scans)]
    with closing(Spool()) as spool:
        grid_map = GridMap(spool)
        for number, scan in enumerate(drifted * 2 + drifted[:1] + list(scans)):
            grid_map.add(number, scan)
        corrections = np.tile(np.eye(4), (number + 1, 1, 1))
        assert share(grid_map.grids(corrections)[0], UNKNOWN, -7, 11, 4.1, 6) < 0.9
        for first, second in ((np.linalg.inv(drift), np.nan), (np.linalg.inv(drift),) * 2):
            corrections[: len(drifted)], corrections[len(drifted) : 2 * len(drifted)] = (
                first,
                second,
            )
            assert_is_the_hall(*grid_map.grids(corrections))


def test_a_grid_that_was_watched_is_the_same_as_one_that_was_not():
    with Mapper(loops=False, dense=False, grid=True) as mapper:
        assert mapper.grids() == []
        for number, scan in enumerate(hall_scans(LASER, 0.2) * 3):
            mapper.add(scan)
            if number % 25 == 0:
                mapper.grids()
        assert np.array_equal(mapper.grids()[0].cells, mapper.grids(afresh=True)[0].cells)


def test_a_standstill_takes_no_more_memory_or_disk(tmp_path):
    scan, journal, sizes = hall_scans()[0], tmp_path / "map.pcd.journal", []
    with Mapper(loops=False, dense=False, grid=True, journal=journal) as mapper:
        for number in range(200):
            mapper.add(replace(scan, stamp_ns=number * 10**9))
            sizes.append(journal.stat().st_size)
        assert sizes[0] < sizes[20] == sizes[-1]
        assert share(mapper.grids()[0], FREE, -5, -3, -1, 1) > 0.99


def test_a_site_too_large_for_the_memory_gets_larger_cells():
    scans = hall_scans(LASER, 0.2)
    far = [scan.moved(pose(5000, 5000)) for scan in (replace(scans[0], status=Status.LOST), *scans)]
    (grid,) = grids_of([*scans, *far])
    assert grid.cells.size < 6e7 and 0.5 < grid.resolution < 1
    assert share(grid, FREE, 4996, 5008, 4998, 5000) == 1
    assert "0.8 m wide" in next(caveats_of([grid]))


def test_a_grid_on_a_hill_is_extended_as_one(tmp_path):
    def terrace(k):
        scans = hall_scans(LASER, 0.2)[::4]
        return [s.moved(pose(40 * k, 0, 3 * k)) for s in (replace(scans[0], status="lost"), *scans)]

    write_grids(tmp_path / "old.yaml", grids_of([s for k in range(3) for s in terrace(k)]))
    (grid,) = grids_of(terrace(2), prior_grid=tmp_path / "old.yaml")
    assert share(grid, FREE, -4, 8, -3, 1) > 0.99


def test_an_extended_grid_keeps_the_old_part_and_takes_what_has_changed(tmp_path):
    with Mapper(loops=False, dense=False, grid=True) as mapper:
        for scan in hall_scans(LASER, 0.2):
            mapper.add(scan)
        mapper.save_grid(tmp_path / "old.yaml")
    annex = [
        *room(-6, 16, -4, 4),
        RACK,
        block(-2, -1.8, -4, 4),
    ]  # a wall has gone, one hides a part
    poses = along((6, 0, 0.2), (14, 0, 0.2), (6, 0, 0.2), (14, 0, 0.2))
    with Mapper(loops=False, dense=False, grid=True, prior_grid=tmp_path / "old.yaml") as mapper:
        for scan in scanned(annex, poses, LASER):
            mapper.add(scan)
        (grid,) = mapper.grids()
        with pytest.raises(ValueError, match="being extended"):
            mapper.save_grid(tmp_path / "old.yaml")
    assert share(grid, FREE, -5.5, -2.5, -3, 3) > 0.99 and share(grid, FREE, 6, 15, -3, 3) > 0.99
    assert not can_cross(cells_in(grid, -6, 16, -5, -3))


@pytest.mark.parametrize("count", [1, 2, 5, 50])
@pytest.mark.parametrize("size", [0.0, 3.0, 500.0])
def test_odd_scans_give_a_grid_or_none(count, size):
    points = np.random.default_rng(count).normal(0, size, (count, 3))
    assert len(grids_of([replace(hall_scans()[0], pose=np.eye(4), points=points)])) <= 1


def test_without_a_grid_the_message_says_why(tmp_path):
    with Mapper(loops=False) as mapper, pytest.raises(ValueError, match="grid=True"):
        mapper.grids()
    with Mapper(loops=False, grid=True) as mapper, pytest.raises(ValueError, match="no scan"):
        mapper.save_grid(tmp_path / "grid.yaml")
