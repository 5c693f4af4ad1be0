"""What crosses the bus for one scan. docs/measurements/gpu.md gives these counts."""

import collections
import ctypes
from pathlib import Path

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.compute.cuda import CudaBackend
from adaptive_odom.compute.layout import CONSTANTS, dtype_of

SUMS_BYTES, LEVELS = 8 * CONSTANTS["TERMS"], CONSTANTS["MAP_LEVELS"]
# Besides one of each per iteration.
LAUNCHES, COPIES_BACK, WAITS = 5 + LEVELS, 1, 1


def sizes_by_kind(calls):
    sizes = collections.defaultdict(list)
    for call in calls:
        sizes[call.kind].append(call.size)
    return sizes


def test_a_scan_makes_one_upload_and_one_small_copy_back_per_iteration(gpu, drive):
    odometry = Odometry(Config(device="cuda"))
    counted = 0
    for index, (points, stamp, times) in enumerate(drive("standstill", 7)):
        gpu.calls.clear()
        estimate = odometry.register(points, stamp, times)
        sizes, iterations = sizes_by_kind(gpu.calls), estimate.iterations
        assert sizes["upload"] == [16 * len(points)]
        assert not sizes["alloc"] and not sizes["pin"]
        if index >= 2 and not estimate.retries:
            counted += 1
            assert len(sizes["launch"]) == LAUNCHES + iterations
            assert sizes["download"] == [24] + iterations * [SUMS_BYTES]
            assert sizes["clear"] == [4]
            assert len(sizes["wait"]) == WAITS + iterations
            assert max(sizes["launch"]) < 1100
    assert counted >= 3


def test_the_docs_give_these_counts():
    page = (Path(__file__).parents[2] / "docs/measurements/gpu.md").read_text(encoding="utf-8")
    for row in (
        f"| Launches | {LAUNCHES} + *n* |",
        f"| Copies back | {COPIES_BACK} + *n* | 24 for the count of patches, {SUMS_BYTES:,} for an",
        f"| Waits for the GPU | {WAITS} + *n* |",
    ):
        assert row in page


def test_only_the_samples_of_a_large_scan_travel_and_only_the_queries_in_use_return(gpu, drive):
    odometry = Odometry(Config(device="cuda"))
    for scan in drive("beams_64", 3):
        gpu.calls.clear()
        odometry.register(*scan)
    assert sizes_by_kind(gpu.calls)["upload"] == [16 * (len(scan[0]) // 4)]
    gpu.calls.clear()
    queries = len(odometry.aligned_points())
    (size,) = sizes_by_kind(gpu.calls)["download"]
    assert queries <= size / dtype_of("Query").itemsize < queries + CONSTANTS["TILE_ITEMS"]


def staged(backend, points):
    view = backend.arguments("voxelise").scan
    view.points, view.row_bytes = points.ctypes.data, points.strides[0]
    backend.stage_scan(view, len(points), 1)
    return view


def test_a_scan_is_packed_and_leaves_the_pinned_buffer_before_the_next_enters(gpu):
    backend = CudaBackend()
    first = np.arange(40, dtype=np.float32).reshape(5, 8)[:, :3]
    view = staged(backend, first)
    staged(backend, -first)
    on_device = np.frombuffer(ctypes.string_at(view.points, 5 * 12), np.float32)
    assert (view.row_bytes, view.times, view.origins) == (12, 0, 0)
    assert on_device.tolist() == first.ravel().tolist()
    (pinned,) = gpu.pinned.values()
    assert pinned.view(np.float32)[:15].tolist() == (-first).ravel().tolist()
