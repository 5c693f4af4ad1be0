"""The routines have no race and no bad access, and the harness would notice one."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cuda_harness.cupy_stand_in import Stream

from adaptive_odom import Config, Odometry
from adaptive_odom.compute import DeviceError
from adaptive_odom.compute.cuda import CudaBackend
from adaptive_odom.compute.cuda_source import routines
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.estimator.devices.self_check import results_on
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.thinning import Thinner

SHARED_RACE = "data race in shared memory|read of memory that nothing has written"
MUTATIONS = {
    "atomic in global memory": (
        ("atomicAdd(&sums[term], sum);", "sums[term] += sum;"),
        "data race in global memory.* of launch_linearise",
    ),
    "atomic in the hash table": (
        ("return atomicCAS(at, 0ull, value);", "u64 old = *at; *at = value; return old;"),
        "data race in global memory.* of launch_voxelise",
    ),
    "atomic in shared memory": (
        ("atomic_add(&tile.more_rows, 1)", "tile.more_rows++"),
        "data race in shared memory",
    ),
    "first barrier": (("  __syncthreads();\n}", "}"), SHARED_RACE),
    "second barrier": (("{\n  __syncthreads();", "{"), SHARED_RACE),
    "bounds check of items": (
        ("if (item < items) name(args, item);", "name(args, item);"),
        "nothing has written.* of launch_voxelise",
    ),
    "bounds check of tiles": (
        ("if (item < items) name(args, item, tile);", "name(args, item, tile);"),
        "out of bounds.* of launch_linearise_pairs",
    ),
    "barrier for the last threads": (
        ("open_tile(tile); ", "if (item >= items) return; open_tile(tile); "),
        "barrier that some threads of block .* miss",
    ),
}  # fmt: skip

UNDER_SANITIZERS = """
import os
import numpy as np
from adaptive_odom import Config, Odometry
from adaptive_odom.simulation import simulate
from cuda_harness import host_gpu

del os.environ["LD_PRELOAD"]  # or it would slow g++ down
with host_gpu("sanitized") as gpu:
    odometry = Odometry(Config(device="cuda"))
    for scan, _ in simulate("beams_16", scans=3):
        points = scan.points[::5].copy()
        points[::11], points[1::11], points[2::11] = np.nan, -np.inf, 3e38
        estimate = odometry.register(points, scan.stamp, scan.point_times[::5])
    print(estimate.device, estimate.iterations > 0)
"""


def test_every_routine_runs_without_a_race_or_a_bad_access(harness, drive):
    with harness("checked") as gpu:
        odometry = Odometry(Config(device="cuda", max_range=30.0))
        for scan in drive("beams_16", 7)[:4]:
            assert odometry.register(*scan).device == "cuda", odometry.device_note
        gpu.wait()
    launched = {call.function for call in gpu.calls if call.kind == "launch"}
    assert launched == {f"launch_{routine.name}" for routine in routines()}


@pytest.mark.parametrize("removed", MUTATIONS)
def test_the_harness_catches_a_removed(removed, harness):
    mutation, finding = MUTATIONS[removed]
    with harness("checked", mutation), pytest.raises(DeviceError, match=finding):
        results_on(CudaBackend())


def test_the_routines_pass_the_address_and_undefined_behaviour_sanitizers(harness):
    ask = ["g++", "-print-file-name=libasan.so"]
    runtime = subprocess.run(ask, capture_output=True, text=True, check=True).stdout.strip()
    if not Path(runtime).is_absolute():
        pytest.skip("g++ has no address sanitizer")
    environment = {
        **os.environ,
        "LD_PRELOAD": runtime,
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }
    result = subprocess.run(
        [sys.executable, "-c", UNDER_SANITIZERS], env=environment, capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (0, "cuda True\n"), result.stderr


def test_thread_order_is_shuffled_and_does_not_show(harness):
    results, orders = [], []
    sweep = Sweep.of(np.random.default_rng(0).normal(0, 5, (2000, 3)), 0.0, None, True)
    for seed in (1, 2):
        with harness(seed=seed):
            backend = CudaBackend()
            results.append(results_on(backend))
            scan = Thinner(backend, Config()).thin(sweep, None)
            orders.append(backend.download(scan.patches)["ticket"][: scan.count].tolist())
    first, second = results
    assert orders[0] != orders[1] and sorted(orders[0]) == sorted(orders[1])
    for name in first:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-9, atol=1e-9)


def test_a_result_arrives_only_if_the_host_waits(gpu, monkeypatch):
    backend = CudaBackend()
    array = backend.upload(np.arange(1000, dtype=np.int32), "int")
    monkeypatch.setattr(Stream, "synchronize", lambda stream: None)
    result = backend.download(array)
    result[:] = -1
    gpu.wait()
    assert result.tolist() == list(range(1000))


def test_device_and_host_arrays_do_not_mix(gpu):
    backend = CudaBackend()
    array = backend.zeros(4, "double")
    for misuse in (
        lambda: np.asarray(array),
        lambda: np.ones(4) + array,
        lambda: array[0],
        lambda: backend.arguments("linearise", sums=np.zeros(4)),
        lambda: backend.arguments("linearise", sums=backend.zeros(4, "float")),
    ):
        with pytest.raises(TypeError):
            misuse()


def test_a_launch_with_another_routines_arguments_is_refused(gpu):
    backend = CudaBackend()
    with pytest.raises(DeviceError, match="takes parameters of"):
        backend.launch("linearise", 1, backend.arguments("voxelise"))


def test_a_pointer_to_host_memory_is_caught(harness):
    with harness("checked"):
        backend, points = CudaBackend(), np.ones((1, 3), np.float32)
        args = backend.arguments("voxelise")
        args.scan.points = points.ctypes.data
        backend.launch("voxelise", 1, args)
        with pytest.raises(DeviceError, match="out of bounds"):
            backend.download(backend.zeros(1, "int"))


def test_an_overrun_is_caught_however_many_arrays_lie_around(harness):
    with harness("checked"):
        backend = CudaBackend()
        arrays = [backend.zeros(128, "Vec3") for _ in range(200)]
        starts = np.sort([array.memory.ptr for array in arrays])
        most_crowded = int(starts[np.diff(starts).argmin()])
        sums = backend.zeros(CONSTANTS["TERMS"], "double")
        args = backend.arguments("linearise_pairs", target=arrays[0], sums=sums)
        args.source = most_crowded + 3 * arrays[0].nbytes // 2
        backend.launch("linearise_pairs", 1, args)
        with pytest.raises(DeviceError, match="out of bounds"):
            backend.download(sums)
