"""A GPU that fails in mid-run costs neither the pose nor the velocity."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adaptive_odom import Config, Odometry, Status
from adaptive_odom.compute import DeviceError
from adaptive_odom.compute.cuda import CudaBackend

BEFORE = 4  # scans that the GPU gets through


@pytest.fixture(scope="module")
def scans(drive):
    return [(points[::3], stamp, times[::3]) for points, stamp, times in drive("fast_start", 9)]


@pytest.fixture(scope="module")
def undisturbed(scans):
    odometry = Odometry(Config(device="cpu"))
    return [odometry.register(*scan) for scan in scans]


@pytest.fixture
def under_way(gpu, scans):
    odometry = Odometry(Config(device="cuda"))
    for scan in scans[:BEFORE]:
        assert odometry.register(*scan).device == "cuda"
    return odometry


def assert_carries_on(odometry, scans, undisturbed, cause):
    """At 2 m a scan, a lost pose or velocity would be far outside these bounds."""
    estimates = [odometry.register(*scan) for scan in scans[BEFORE:]]
    assert [e.status == Status.DEVICE_FAULT for e in estimates] == [True] + [False] * 4
    assert cause in estimates[0].message
    assert cause in odometry.device_note
    assert estimates[-1].iterations > 0
    for found, expected in zip(estimates, undisturbed[BEFORE:], strict=True):
        assert found.device == "cpu"
        np.testing.assert_allclose(found.pose, expected.pose, atol=0.15)
        np.testing.assert_allclose(found.twist, expected.twist, atol=1.0)


@pytest.mark.parametrize("stage", ["upload", "iteration", "map upkeep"])
def test_a_fault_within_a_scan(stage, gpu, under_way, scans, undisturbed):
    twin = Odometry(Config(device="cuda"))
    for scan in scans[: BEFORE + 1]:
        earlier = len(gpu.calls)
        twin.register(*scan)
    calls = len(gpu.calls) - earlier
    gpu.fail_after({"upload": 1, "iteration": calls // 2, "map upkeep": calls - 1}[stage])
    assert_carries_on(under_way, scans, undisturbed, "unspecified launch failure")


def test_running_out_of_memory_in_a_search(gpu, under_way, scans, undisturbed):
    """Only a search allocates within a scan. A sudden turn of the sensor calls for one."""
    gpu.free_bytes, turn = 0, Rotation.from_euler("z", 20, degrees=True)
    turned = [(turn.apply(points[:, :3]), stamp, times) for points, stamp, times in scans[BEFORE:]]
    first, *_, last = (under_way.register(*scan) for scan in turned)
    assert first.status == Status.DEVICE_FAULT and "free some GPU memory" in first.message
    np.testing.assert_allclose(first.pose, undisturbed[BEFORE].pose, atol=0.15)
    assert (last.status, last.device) == (Status.OK, "cpu")
    np.testing.assert_allclose(last.twist[:3], turn.apply(undisturbed[-1].twist[:3]), atol=1.0)


def test_running_out_of_memory_while_deskewing(gpu, under_way, scans, undisturbed):
    gpu.free_bytes = 0
    placed = under_way.deskewed_points()
    assert np.isfinite(placed).all(axis=1).sum() > 0.9 * len(scans[BEFORE - 1][0])
    assert_carries_on(under_way, scans, undisturbed, "free some GPU memory")


@pytest.mark.parametrize("view", [Odometry.local_map, Odometry.aligned_points])
def test_a_fault_while_a_viewer_reads(view, gpu, under_way, scans, undisturbed):
    gpu.fail_after(0)
    assert len(view(under_way)) == 0
    assert_carries_on(under_way, scans, undisturbed, "unspecified launch failure")


def test_a_fault_in_a_reset(gpu, scans):
    odometry = Odometry(Config(device="cuda"))
    odometry.register(*scans[0])
    gpu.fail_after(0)
    odometry.reset()
    first, second = odometry.register(*scans[0]), odometry.register(*scans[1])
    assert (first.status, second.device) == (Status.DEVICE_FAULT, "cpu")
    np.testing.assert_allclose(first.pose, np.eye(4))
    assert np.linalg.norm(second.pose[:3, 3]) > 1.5


def test_every_call_of_the_back_end_reports_a_fault_as_a_device_error(gpu):
    backend = CudaBackend()
    array, points = backend.zeros(1, "int"), np.ones((1, 3), np.float32)
    view = backend.arguments("voxelise").scan
    view.points = points.ctypes.data
    gpu.fail_after(0)
    for call in (
        CudaBackend,
        lambda: backend.zeros(1, "int"),
        lambda: backend.clear(array),
        lambda: backend.upload(points, "Vec3"),
        lambda: backend.stage_scan(view, 1, 1),
        lambda: backend.download(array),
        lambda: backend.launch("voxelise", 1, backend.arguments("voxelise")),
    ):
        with pytest.raises(DeviceError, match=r"failed \(.*launch failure\): report it"):
            call()
