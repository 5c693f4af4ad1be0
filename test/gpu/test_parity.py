"""The CUDA back end against the CPU's. `pytest -m gpu` runs the same on a physical GPU."""

import itertools
import threading

import numpy as np
import pytest
from scipy.spatial import KDTree

from adaptive_odom import Config, Odometry, Status
from adaptive_odom.cli.main import main
from adaptive_odom.compute.cuda import FIRST_STAGING_FLOATS, CudaBackend
from adaptive_odom.estimator.devices.self_check import STEP, results_on
from adaptive_odom.geometry import se3_exp, transform_points
from adaptive_odom.io.recording import open_recording
from adaptive_odom.pairs import register_pairs

pytestmark = pytest.mark.usefixtures("any_gpu")

MILLIMETRE = 1e-3


def agreeing_estimates(scans, **settings):
    on_gpu, on_cpu = (Odometry(Config(device=device, **settings)) for device in ("cuda", "cpu"))
    estimates = []
    for scan in scans:
        found, expected = on_gpu.register(*scan), on_cpu.register(*scan)
        assert (found.device, found.status) == ("cuda", expected.status), found.message
        np.testing.assert_allclose(found.pose, expected.pose, rtol=0, atol=MILLIMETRE)
        np.testing.assert_allclose([found.alpha, found.c], [expected.alpha, expected.c], rtol=1e-3)
        estimates.append(found)
    for view in (Odometry.local_map, Odometry.aligned_points):
        found, expected = view(on_gpu), view(on_cpu)
        assert len(found) > 100
        # The sums are added in another order, so a patch on a cell's border may fall either way.
        assert len(found) == pytest.approx(len(expected), rel=1e-3)
        assert (KDTree(expected).query(found)[0] < MILLIMETRE).mean() > 0.99
    return estimates


def test_kitti_agrees(sequence):
    scans = itertools.islice(open_recording(sequence("kitti-01")), 20)
    estimates = agreeing_estimates((s.points, s.stamp, s.point_times) for s in scans)
    assert np.linalg.norm(estimates[-1].pose[:3, 3]) > 10


def test_a_swung_sensor_agrees(drive):
    estimates = agreeing_estimates(drive("swung_hall", 15))
    assert max(np.linalg.norm(estimate.twist[3:]) for estimate in estimates) > 0.5


def test_a_whole_fast_drive_agrees_as_the_map_is_pruned_and_its_origin_moves(drive):
    estimates = agreeing_estimates(drive("fast_start"), max_range=40.0, kernel="cauchy")
    assert np.abs(estimates[-1].pose[:3, 3]).max() > 64


def in_unaligned_rows(points, stamp, times):
    rows = np.ndarray(points[:, :3].shape, np.float32, bytearray(22 * len(points) + 1), 1, (22, 4))
    rows[:] = points[:, :3]
    return rows, stamp, times


def with_misses(points, stamp, times):
    points, times = points.copy(), times.copy()
    points[::7], points[1::7, 1], points[2::7], times[3::50] = np.nan, np.inf, 0, np.nan
    return points, stamp, times


def beyond_the_staging_buffer(points, stamp, times):
    copies = FIRST_STAGING_FLOATS // (4 * len(points)) + 1
    return np.tile(points, (copies, 1)), stamp, np.tile(times, copies)


def test_awkward_scans_agree(drive):
    forms = [
        in_unaligned_rows,
        with_misses,
        lambda points, stamp, times: (points[:0], stamp, times[:0]),
        beyond_the_staging_buffer,
        lambda points, stamp, times: (points[:1], stamp, None),
        lambda points, stamp, times: (points * np.nan, stamp, times),
        lambda points, stamp, times: (points.astype(float)[::-1], stamp, None),
    ]
    scans = [form(*scan) for form, scan in zip(forms, drive("beams_16", 7), strict=True)]
    unusable = [estimate.status == Status.UNUSABLE for estimate in agreeing_estimates(scans)]
    assert unusable == [False, False, True, False, True, True, False]


@pytest.mark.parametrize("has_times", [True, False])
def test_a_large_cloud_of_two_sensors_agrees(drive, has_times):
    def merged(points, stamp, times):
        origins = np.where(points[:, 1:2] > 0, [0.0, 0.3, 0.0], [0.2, -0.3, 0.1])
        return points, stamp, times if has_times else None, origins

    estimates = agreeing_estimates(merged(*scan) for scan in drive("beams_64", 3))
    assert estimates[-1].iterations > 0


def test_every_point_of_a_scan_beyond_the_staging_buffer_is_placed_alike(drive):
    scans = [beyond_the_staging_buffer(*with_misses(*scan)) for scan in drive("beams_16", 7)[:3]]
    placed = []
    for device in ("cuda", "cpu"):
        odometry = Odometry(Config(device=device))
        for scan in scans:
            odometry.register(*scan)
        placed.append(odometry.deskewed_points())
        assert odometry.device == device
    assert 0.3 < np.isfinite(placed[0]).mean() < 0.6
    np.testing.assert_allclose(*placed, rtol=0, atol=MILLIMETRE)


def test_single_precision_holds_100_km_from_the_origin():
    near = results_on(CudaBackend(), np.zeros(3))
    far = results_on(CudaBackend(), np.array([100_000.0, -100_000.0, 1024.0]))
    np.testing.assert_allclose(near["pose"], se3_exp(STEP), atol=0.03)
    np.testing.assert_allclose(far["pose"], near["pose"], rtol=0, atol=0.1 * MILLIMETRE)


def test_pairs_agree():
    random = np.random.default_rng(1)
    source, pose = random.normal(size=(700, 3)), se3_exp(np.array([0.3, 0.1, -0.2, 0.2, 0, 0.1]))
    target = transform_points(pose, source) + random.normal(0, 0.01, source.shape)
    target[:200] = random.normal(size=(200, 3))
    found = register_pairs(source, target, device="cuda")
    np.testing.assert_allclose(found, register_pairs(source, target, device="cpu"), atol=1e-5)
    np.testing.assert_allclose(found, pose, atol=5e-3)


def test_another_thread_may_register(drive):
    odometry, estimates = Odometry(Config(device="cuda")), []
    scan = drive("beams_16", 7)[0]
    worker = threading.Thread(target=lambda: estimates.append(odometry.register(*scan)))
    worker.start()
    worker.join()
    assert [(e.status, e.device) for e in estimates] == [(Status.STARTED, "cuda")]


def test_doctor_checks_parity_and_times_both(monkeypatch, capsys):
    monkeypatch.setattr("adaptive_odom.cli.doctor.SCANS", 3)
    monkeypatch.setattr("adaptive_odom.estimator.devices.timing.SCANS", 3)
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    for finding in ("supports CUDA", "GiB", "passed: at most", "cuda: ", "cpu: ", "at 10 Hz"):
        assert finding in report
