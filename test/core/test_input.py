"""What `Odometry` makes of unusual and bad input."""

from dataclasses import replace

import numpy as np
import pytest
from drives import CONFIG, drive, end_error, feed, poses_of, scan_and_pose

from adaptive_odom import Config, Odometry, Status
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.thinning import PATCHES, Thinner
from adaptive_odom.estimator.registration.workspace import Workspace


def under_way(scans=4):
    odometry = Odometry(CONFIG)
    return odometry, drive("fast_start", range(scans), odometry)[0][-1]


def poses_with(change, config=CONFIG):
    odometry, scans = Odometry(config), (scan_and_pose("fast_start", i)[0] for i in range(5))
    return poses_of([odometry.register(*change(s.points, s.stamp, s.point_times)) for s in scans])


def unchanged(*scan):
    return scan


def unaligned(points):
    rows = np.zeros(len(points), [("xyz", "3f4"), ("ring", "u2"), ("time", "f8")])
    rows["xyz"] = points
    return rows["xyz"]


def shuffled(points, stamp, times):
    order = np.random.default_rng(0).permutation(len(points))
    return points[order], stamp, times[order]


@pytest.mark.parametrize(
    "convert",
    [
        lambda points: points.astype(np.float64),
        lambda points: points.astype(">f4"),
        lambda points: np.asfortranarray(points),
        lambda points: np.column_stack([points, np.full((len(points), 3), np.nan)]),
        unaligned,
    ],
)
def test_the_form_of_the_array_changes_nothing(convert):
    found = poses_with(lambda points, stamp, times: (convert(points), stamp, times))
    np.testing.assert_allclose(found, poses_with(unchanged), atol=1e-9)


@pytest.mark.parametrize("scene", ["motorway", "tunnel"])
def test_the_number_of_threads_changes_no_bit(scene):
    def results(threads):
        odometry = Odometry(replace(CONFIG, threads=threads))
        estimates, _ = drive(scene, [*range(8), *range(20, 24)], odometry)  # the gap is searched
        assert sum(estimate.retries for estimate in estimates) > 0
        arrays = poses_of(estimates), [e.covariance for e in estimates], odometry.local_map()
        return [np.array(array).tobytes() for array in arrays]

    assert results(1) == results(2) == results(5)


def test_nor_does_the_order_of_points_at_a_set_voxel_size():
    config = replace(CONFIG, voxel_size=0.5)
    np.testing.assert_allclose(
        poses_with(shuffled, config), poses_with(unchanged, config), atol=0.02
    )


def test_the_stamp_may_be_at_either_end_of_the_sweep():
    found = poses_with(lambda points, stamp, times: (points, stamp + 0.125, times - 0.125))
    np.testing.assert_allclose(found, poses_with(unchanged), atol=0.01)


def test_the_estimate_is_stamped_with_the_last_point():
    scan, _ = scan_and_pose("fast_start", 0)
    times = scan.point_times.copy()
    times[:5] = np.nan
    first = Odometry(CONFIG).register(scan.points, 100.0, times)
    assert (first.status, first.stamp) == (Status.STARTED, 100.0 + float(times[5:].max()))
    assert np.array_equal(first.pose, np.eye(4))
    assert Odometry(CONFIG).register(scan.points, 100.0).stamp == 100.0


@pytest.mark.parametrize(
    "points",
    [np.empty((0, 3)), [], *(np.full((500, 4), x) for x in (np.nan, np.inf, 0.0, 1e300, 3.0))],
)
def test_an_unusable_scan_gives_the_prediction_and_loses_nothing(points):
    odometry, last = under_way()
    estimate = odometry.register(points, last.stamp + 0.05)
    assert estimate.status == "unusable" and "min_range" in estimate.message
    moved = np.linalg.norm(estimate.pose[:3, 3] - last.pose[:3, 3])
    assert moved == pytest.approx(0.05 * np.linalg.norm(last.twist[:3]), rel=0.01)
    np.testing.assert_allclose(
        feed(odometry, "fast_start", 4).pose, under_way(5)[1].pose, atol=1e-9
    )


@pytest.mark.parametrize("index", [3, 1])
def test_a_repeated_or_late_scan_is_set_aside(index):
    odometry, last = under_way()
    estimate = feed(odometry, "fast_start", index)
    assert (estimate.status, estimate.stamp) == (Status.UNUSABLE, last.stamp)
    np.testing.assert_allclose(
        feed(odometry, "fast_start", 4).pose, under_way(5)[1].pose, atol=1e-9
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones((9, 2)), 0.0), r"shape \(N, 3\) or wider"),
        ((np.full((9, 3), "1"), 0.0), "real numbers"),
        ((np.ones((9, 3)), np.nan), "finite number of seconds"),
        ((np.ones((9, 3)), 0.0, np.ones(8)), "one entry per point"),
        ((np.ones((9, 3)), 0.0, np.arange(9) * 1e7), "seconds relative to stamp"),
        ((np.broadcast_to(np.ones(3), (10_000_001, 3)), 0.0), "the limit is 10,000,000"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Odometry(CONFIG).register(*arguments)


def test_a_scan_of_noise_is_lost_and_the_map_is_kept():
    odometry, last = under_way()
    noise = np.random.default_rng(0).uniform(-40, 40, (60_000, 3))
    assert odometry.register(noise, last.stamp + 0.1).status == Status.LOST
    estimates, _ = drive("fast_start", range(5, 8), odometry)
    assert estimates[0].status == Status.OK
    assert end_error(estimates, drive("fast_start", range(8))[1]) < 0.05


def test_in_another_place_tracking_begins_again():
    odometry, _ = under_way()
    estimates, truth = drive("swung_hall", range(5, 16), odometry)
    assert [str(estimate.status) for estimate in estimates[:2]] == ["lost", "lost"]
    assert estimates[-1].status == Status.OK
    steps = [np.linalg.inv(poses[-5]) @ poses[-1] for poses in (poses_of(estimates), truth)]
    np.testing.assert_allclose(*steps, atol=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_nonsense_never_breaks_the_estimate(seed):
    random, odometry, stamp = np.random.default_rng(seed), Odometry(CONFIG), 0.0
    for _ in range(12):
        extent = 10 ** random.uniform(-0.3, 2) * random.choice([0, 0.01, 1, 1], 3)
        points = random.normal(0, 1, (random.choice([40, 3000]), 3)) * extent + random.normal(
            0, 2, 3
        )
        stamp += random.choice([1e-7, 0.1, 0.1, 1e5])
        times = random.uniform(-0.1, 0, len(points)) if random.random() < 0.5 else None
        estimate = odometry.register(points, stamp, times)
        assert np.isfinite([*estimate.pose.flat, *estimate.twist, estimate.c]).all()
        assert estimate.covariance.diagonal().min() > 0
        assert np.linalg.det(estimate.pose) == pytest.approx(1.0)


def test_reset_forgets_everything():
    odometry, last = under_way()
    odometry.reset()
    assert len(odometry.local_map()) == len(odometry.aligned_points()) == 0
    np.testing.assert_allclose(
        drive("fast_start", range(4), odometry)[0][-1].pose, last.pose, atol=1e-9
    )


def test_only_the_kernel_changes_live():
    odometry, _ = under_way()
    odometry.reconfigure(replace(CONFIG, kernel="huber", kernel_scale=0.25))
    with pytest.raises(ValueError, match="max_range cannot change"):
        odometry.reconfigure(replace(CONFIG, max_range=50))
    assert feed(odometry, "fast_start", 4).c == 0.25


def test_too_fine_a_voxel_size_is_coarsened():
    dense = np.random.default_rng(0).uniform(-20, 20, (300_000, 3))
    odometry = Odometry(Config(device="cpu", voxel_size=0.01))
    assert odometry.register(dense, 0.0).status == Status.STARTED
    assert 5000 < len(odometry.local_map()) <= 32768


def test_a_map_that_overflows_drops_what_has_no_room():
    random, config = np.random.default_rng(0), Config(device="cpu", voxel_size=0.5)
    work = Workspace(CpuBackend(1), config)
    for stamp in range(10):
        sweep = Sweep.of(random.uniform(-55, 55, (30_000, 3)), stamp, None, False)
        work.map.insert(work.thinner.thin(sweep, None), Motion.anchored(stamp, np.eye(4)))
    cells = work.map.points()
    assert 30_000 < len(cells) < 262_144 and np.abs(cells).max() <= 55


@pytest.mark.parametrize("stray", [3.6, -1.7e9])
def test_stray_point_times_cost_only_their_points(stray):
    def spoilt(points, stamp, times):
        return points, stamp, np.where(np.arange(len(times)) % 6000 == 100, stray, times)

    np.testing.assert_allclose(poses_with(spoilt), poses_with(unchanged), atol=0.01)
    odometry, scan = Odometry(CONFIG), scan_and_pose("fast_start", 0)[0]
    (warning,) = odometry.register(*spoilt(scan.points, 0.0, scan.point_times)).warnings
    assert "point times lie far outside" in warning
    assert odometry.register(scan.points, 0.1, scan.point_times).warnings == ()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda points: points * 1000, "in millimetres"),
        (lambda points: points / 1000, "nearer than min_range"),
        (lambda points: points + np.array([4.5e5, 5.4e6, 100]), "in the sensor's frame"),
        (lambda points: 120 * points / np.linalg.norm(points, axis=1)[:, None], "raise max_range"),
    ],
)
def test_the_cause_of_an_empty_range_is_named(change, cause):
    estimate = Odometry(CONFIG).register(change(scan_and_pose("fast_start", 0)[0].points), 0.0)
    assert estimate.status == Status.UNUSABLE and cause in estimate.message


def test_structure_beyond_max_range_is_named_although_the_ground_is_within_it():
    def last_estimate(max_range):
        odometry, random = Odometry(replace(CONFIG, max_range=max_range)), np.random.default_rng(0)
        for index in range(5):
            ground = random.uniform(-30, 30, (20_000, 3)) * [1, 1, 0] - [0, 0, 1.8]
            walls = random.uniform(-20, 20, (4000, 3)) * [1, 1, 0.2]
            walls[np.arange(4000), np.arange(4000) % 2] = np.tile([120, 125, -130, -118], 1000)
            points = np.vstack([ground, walls]) + random.normal(0, 0.01, (24_000, 3))
            estimate = odometry.register(points, 0.1 * index)
        return estimate

    near, far = last_estimate(100.0), last_estimate(200.0)
    assert near.status == Status.DEGENERATE
    assert "17% of the points lie beyond max_range (100 m)" in near.message
    assert (far.status, far.message) == (Status.OK, "")


@pytest.mark.parametrize("effort", [0.25, 1.0, 2.0])
def test_effort_scales_the_patches_that_are_kept(effort):
    thinner, scan = Thinner(CpuBackend(1), replace(CONFIG, effort=effort, voxel_size=0.3)), None
    sweep = Sweep.of(scan_and_pose("fast_start", 0)[0].points, 0.0, None, True)
    for _ in range(8):
        scan = thinner.thin(sweep, scan)
    assert scan.count == pytest.approx(effort * PATCHES, rel=0.1)


@pytest.mark.parametrize("side", [slice(None), slice(0, 12_000)], ids=["all round", "one side"])
def test_threads_that_share_a_scan_give_the_same_patches(side):
    scan = scan_and_pose("fast_start", 0)[0]
    sweep = Sweep.of(scan.points[side], 0.0, scan.point_times[side], True)
    one, two = (Thinner(CpuBackend(threads), CONFIG).thin(sweep, None) for threads in (1, 2))
    assert one.count > 1000 and one.reach == two.reach
    assert one.patches[: one.count].tobytes() == two.patches[: two.count].tobytes()
