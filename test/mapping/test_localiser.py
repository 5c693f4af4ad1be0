from dataclasses import replace

import numpy as np
import pytest
from point_worlds import aisles, drive, follow, path, pose, yard

from adaptive_odom import Status
from adaptive_odom.geometry import invert
from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.mapping import Localiser
from adaptive_odom.mapping.localisation import map_search

ELSEWHERE = pose(120, -40, 7, roll=0.1, yaw=2.0)


def test_it_finds_itself_in_a_surveyed_cloud_and_does_not_drift(tmp_path):
    utm = pose(456_000.0, 5_428_000.0, 115.0)
    write_cloud(tmp_path / "survey.ply", yard() + utm[:3, 3])
    truth = path((0, 0), (40, 20))
    scans = drive(yard(), truth, ELSEWHERE, drift=1e-3)
    states, errors = follow(Localiser.from_file(tmp_path / "survey.ply"), scans, utm @ truth)
    assert states[0] == "searching" and (states[10:] == "tracking").all()
    assert np.nanmax(errors) < 0.1


def test_a_sensor_that_hangs_upside_down_finds_itself_at_a_standstill():
    truth = np.array([pose(10, 10, 1.5, roll=np.pi)] * 32)
    _, errors = follow(Localiser(yard()), drive(yard(), truth, np.eye(4)), truth)
    assert errors[-1] < 0.1


def test_it_claims_nothing_in_another_place():
    truth = path((0, 0), (25, 0))
    localiser = Localiser(yard(0))
    assert (follow(localiser, drive(yard(1), truth), truth)[0] == "searching").all()


@pytest.mark.parametrize("status", [Status.LOST, Status.OK], ids=["noticed", "unnoticed"])
def test_it_finds_itself_again_after_being_carried_away(status):
    here, there = path((0, 0), (12, 0)), path((40, 40), (40, 25))
    before = drive(yard(), here)
    after = drive(yard(), there, before[-1].pose)
    scans = [*before, replace(after[0], status=status), *after[1:]]
    states, errors = follow(Localiser(yard()), scans, np.vstack([here, there]))
    assert states[[11, 12, -1]].tolist() == ["tracking", "searching", "tracking"]
    assert np.nanmax(errors) < 0.1


def test_it_coasts_over_a_gap_in_the_map():
    world = yard()
    truth = path((-10, 20), (55, 20), step=1.5)
    localiser = Localiser(world[(world[:, 0] < 5) | (world[:, 0] > 42)])
    states, errors = follow(localiser, drive(world, truth, ELSEWHERE, drift=1e-4), truth)
    assert "coasting" in states and "searching" not in states[10:] and states[-1] == "tracking"
    assert np.nanmax(errors) < 0.15


def test_among_equal_aisles_it_needs_a_hint():
    truth = path((8, 16), (30, 16))
    scans, localiser = drive(aisles(), truth, ELSEWHERE), Localiser(aisles())
    assert (follow(localiser, scans[:12], truth[:12])[0] == "searching").all()
    assert "equally well" in localiser.add(scans[12]).message
    clicked = pose(1.2, -0.8, -1.5) @ truth[12] @ pose(yaw=0.3)
    localiser.hint(clicked @ invert(scans[12].pose))
    assert follow(localiser, scans[13:], truth[13:])[1][-1] < 0.1


def test_rivals_that_go_unseen_twice_at_a_standstill_give_no_pose(monkeypatch):
    rivals_of, ties = map_search._rivals, []

    def overlooking(*arguments):
        ties.append(rivals := rivals_of(*arguments))
        return [] if len(ties) in (3, 4) else rivals

    monkeypatch.setattr(map_search, "_rivals", overlooking)
    truth = np.array([pose(18, 16, 1.5)] * 80)
    states, _ = follow(Localiser(aisles()), drive(aisles(), truth, ELSEWHERE), truth)
    assert len(ties) > 4 and all(ties) and (states == "searching").all()


def test_a_wrong_hint_is_not_believed():
    truth = path((0, 0), (10, 0))
    localiser = Localiser(yard())
    localiser.hint(pose(30, 30))
    assert (follow(localiser, drive(yard(), truth), truth)[0] == "searching").all()


def test_a_cloud_that_is_no_map_is_refused_by_name(tmp_path):
    write_cloud(tmp_path / "few.pcd", np.eye(3))
    with pytest.raises(ValueError, match=r"few\.pcd: the prior map has 3 distinct"):
        Localiser.from_file(tmp_path / "few.pcd")


@pytest.mark.parametrize("thickness", [None, 0.0, 2.0], ids=["floor", "corridor", "hedges"])
def test_a_scene_that_fits_itself_anywhere_fixes_no_pose(thickness):
    def sampled(rng):
        parts = [rng.uniform((-25, -6, 0), (35, 6, 0), (10_000, 3))]
        for y in () if thickness is None else (-5, 2):
            parts.append(rng.uniform((-25, y, 0), (35, y + thickness, 3), (15_000, 3)))
        return np.vstack(parts)

    rng, truth = np.random.default_rng(0), path((0, 0), (8, 0))
    localiser = Localiser(sampled(rng))
    localiser.hint(np.eye(4))
    assert (follow(localiser, drive(sampled(rng), truth), truth)[0] == "searching").all()
