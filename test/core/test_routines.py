"""The compiled routines against their plain NumPy twins."""

import shutil
from itertools import compress

import numpy as np
import plain_numpy as plain
import pytest
from scipy.spatial import KDTree

from adaptive_odom import Config
from adaptive_odom.compute import DeviceError, cpu
from adaptive_odom.compute.backend import floats_of
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.compute.host import HostStruct
from adaptive_odom.compute.layout import TYPES
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.workspace import Workspace
from adaptive_odom.geometry import se3_exp, transform_points
from adaptive_odom.robust import make_kernel

SIZE = 0.5
POSE = se3_exp(np.array([3.0, -2.0, 0.3, 0.02, -0.03, 0.7]))
RATES = np.array([2.0, 0.3, 0.1, 0.1, -0.1, 0.8, 1.0, 2.0, -1.0, 0.5, 0.5, -3.0])


def yard(seed, count=9000):
    """Ground, two walls, and a free-standing pole."""
    random = np.random.default_rng(seed)
    points = random.uniform((-5, -5, -1.3), (5, 5, 2), (count, 3))
    points[0::3, 2], points[1::3, 0], points[2::3, 1] = -1.3, 5.1, -5.2
    points[:400] = random.uniform((-12.1, 9.1, 0), (-12.05, 9.15, 5), (400, 3))
    return (points + random.normal(0, 0.01, points.shape)).astype(np.float32)


def vector(record):
    return np.array(record.tolist())


def gaussian(shape):
    spread = vector(shape["spread"]).take([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
    return plain.Gaussian(float(shape["mass"]), vector(shape["mean"]), spread)


def thinned(work, points, times):
    work.problem._chance = 1.0  # every patch is a query
    work.problem.objective.scene.edge_scans = 0.0  # as for a spinning sensor
    scan = work.thinner.thin(Sweep.of(points, 0.0, times, True), work.last_scan)
    return scan, [(gaussian(p["shape"]), float(p["time"])) for p in scan.patches[: scan.count]]


def placed(patches):
    rotation = POSE[:3, :3]
    return [
        g._replace(
            mean=transform_points(POSE, plain.deskew(g.mean, time, RATES)),
            spread=rotation @ g.spread @ rotation.T,
        )
        for g, time in patches
    ]


@pytest.fixture
def work():
    return Workspace(CpuBackend(2), Config(voxel_size=SIZE, min_range=1.5, max_range=16.0))


@pytest.fixture
def mapped(work):
    """The map's Gaussians, with a second scan loaded."""
    times = np.linspace(-0.02, 0, 9000)
    work.last_scan, patches = thinned(work, yard(0), times)
    work.map.insert(work.last_scan, Motion(0.0, POSE, RATES, np.eye(18)))
    work.problem.load(thinned(work, yard(1), times)[0])
    return placed(patches)


def sums_at(work, pose, rates, fits):
    hypothesis = TYPES["Hypothesis"]()
    floats_of(hypothesis.motion)[:] = np.r_[pose[:3, :3].ravel(), pose[:3, 3], rates]
    descent = HostStruct("Descent", system=np.eye(18), information=np.eye(18))
    descent.members["last"]["sums"] = work.problem.linearise(hypothesis, fits)
    descent.run("descend")
    sums = descent.run("end_descent")["last"]
    work.problem.queries = int(sums["queries"])
    return sums


def linearized(work):
    kernel = make_kernel(Config(kernel="cauchy", kernel_scale=0.02))
    fits = [kernel.fit(np.zeros(80), dimension) for dimension in (1, 2)]
    return (
        sums_at(work, POSE, RATES, fits),
        work.problem.fitted_queries(),
        [fit.weights for fit in fits],
    )


def test_thinning_gives_each_voxels_gaussian(work):
    points, times = yard(0), np.linspace(0.0, 0.1, 9000) ** 1.01
    points[500:510], points[510:520], points[520:530] = np.nan, np.inf, 0.0
    _, found = thinned(work, points, times)
    expected = plain.thin(points.astype(float), times, SIZE, 1.5, 16.0)
    assert len(found) == len(expected)
    tree = KDTree([[*g.mean, 100 * time] for g, time in expected])
    for patch, time in found:
        twin, twin_time = expected[tree.query([*patch.mean, 100 * time])[1]]
        assert patch.mass == twin.mass
        assert time == pytest.approx(twin_time, abs=2e-6)
        np.testing.assert_allclose(patch.mean, twin.mean, atol=SIZE / 500)
        np.testing.assert_allclose(patch.spread, twin.spread, atol=6e-4)


def test_the_map_holds_the_deskewed_patches(work, mapped):
    expected = np.array([cell.mean for cell in plain.cells(mapped, SIZE).values()])
    found = work.map.points()
    assert len(found) == len(expected)
    assert KDTree(expected).query(found)[0].max() < 1e-5


def test_matches_are_the_planes_and_edges_of_a_neighbourhood(work, mapped):
    _, queries, _ = linearized(work)
    pyramid = {size: plain.cells(mapped, size) for size in SIZE * 2.0 ** np.arange(5)}
    found = queries[queries["match"]["kind"] >= 0]
    assert len(found) > 0.99 * len(queries)
    for query in found:
        match, position = query["match"], vector(query["position"])
        on_pole = query["patch"]["shape"]["mean"]["x"] < -10
        assert match["kind"] == on_pole >= match["pole"]
        nearby = filter(None, (plain.neighbourhood(c, s, position) for s, c in pyramid.items()))
        near = min(nearby, key=lambda g: np.linalg.norm(g.mean - vector(match["anchor"])))
        shift = 5e-3 if on_pole else 0.0  # the direction of view differs a little along a pole
        np.testing.assert_allclose(vector(match["anchor"]), near.mean, atol=1e-4 + shift)
        values, axes = np.linalg.eigh(near.spread)
        if on_pole or values[0] < 0.3 * values[1]:  # otherwise a corner, which has no normal
            assert abs(axes[:, 2 if on_pole else 0] @ vector(match["axis"])) > 0.99999
    assert 5 < np.count_nonzero(queries["match"]["pole"]) < len(queries) / 4


def matches_on(work, surface, mapped_from, seen_from):
    """Maps points from one place, and matches them from another."""
    work.clear()
    first, second = (se3_exp(np.r_[place, 0, 0, 0]) for place in (mapped_from, seen_from))
    work.last_scan, _ = thinned(work, surface(mapped_from) - mapped_from, None)
    work.map.insert(work.last_scan, Motion.anchored(0.0, first))
    return matched(work, thinned(work, surface(seen_from) - seen_from, None)[0], second)


def matched(work, scan, pose):
    work.problem.load(scan)
    fit = make_kernel(Config()).fit(np.zeros(80), 1)
    sums_at(work, pose, np.zeros(12), [fit, fit])
    return work.problem.fitted_queries()["match"]


def slab(normal):
    points = np.random.default_rng(0).uniform(-1, 1, (3000, 3))
    points[:, normal] = 0.1
    return lambda _: points


def test_the_back_of_a_wall_is_hardly_trusted(work):
    front, back = (matches_on(work, slab(1), (0, 4, 0), (2, y, 0))["trust"] for y in (4, -4))
    assert np.median(front) > 0.99 and np.median(back) == pytest.approx(0.05, rel=0.01)


def test_a_beams_cone_is_no_plane(work):
    def tufts(sensor):
        """One beam, a little below level, that ends anywhere in tall grass."""
        azimuths, ranges = np.random.default_rng(0).uniform((-1, 3), (1, 8), (3000, 2)).T
        rays = np.column_stack([np.cos(azimuths), np.sin(azimuths), np.full(3000, -0.1)])
        return ranges[:, None] * rays + sensor

    assert (matches_on(work, tufts, (0, 0, 1), (0.1, 0, 1))["kind"] < 0).mean() > 0.95
    assert (matches_on(work, slab(2), (5, 0, 1), (5.1, 0, 1))["kind"] == 0).mean() > 0.95


@pytest.mark.parametrize(
    ("aside", "travel", "stands_still"),
    [(10.0, 0.0, True), (3.0, 0.0, False), (3.0, 0.2, True)],
    ids=["the street's walls", "a lorry alongside", "a wall that was approached"],
)
def test_a_surface_counts_if_it_bounds_the_scene_or_was_confirmed(
    aside, travel, stands_still, work
):
    place = np.array([0.0, aside, 0.0])
    scan, _ = thinned(work, slab(1)(place) - place, None)
    sizes = np.array([2.0, 10.0, 30.0]) ** 2
    street = {"extent": np.diag(sizes[::-1]), "extent_axes": np.eye(3)[::-1], "extent_sizes": sizes}
    for number in range(20):
        work.map.insert(scan, Motion.anchored(0.0, se3_exp(np.r_[place, 0, 0, 0])))
        work.problem._surroundings.add_scan(street, 1.0, [0.0, number * travel, 0.0])
    stillness = matched(work, scan, se3_exp(np.r_[place, 0, 0, 0]))["stillness"]
    assert np.median(stillness) > 0.9 if stands_still else np.median(stillness) < 0.01


def test_a_pole_is_matched_where_its_near_side_is(work):
    def near_side(sensor):
        across, height = np.random.default_rng(0).uniform((-1, -2), (1, 2), (3000, 2)).T
        towards = np.sign(sensor[0]) * np.sqrt(1 - across**2)
        return np.column_stack([0.1 * towards + 0.25, 0.1 * across + 0.25, height])

    anchors = matches_on(work, near_side, (-10, 0, 0), (10, 0, 0))["anchor"]["x"]
    assert np.median(anchors) == pytest.approx(near_side((10, 0, 0))[:, 0].mean(), abs=0.025)


def test_the_sums_are_the_weighted_normal_equations(work, mapped):
    work.problem.objective.map.finest_level = 2  # a search radius that takes in every match
    sums, queries, tables = linearized(work)
    rows = []
    for query in queries[queries["match"]["kind"] >= 0]:
        match = {name: vector(query["match"][name]) for name in query["match"].dtype.names}
        match["kind"] = int(match["kind"])
        rows.append((vector(query["patch"]["shape"]["mean"]), query["patch"]["time"], match))
    hessian, gradient, histograms = plain.normal_equations(rows, POSE, RATES, tables, 4e-4, 0.6)
    scale = np.sqrt(hessian.diagonal())
    np.testing.assert_allclose(
        sums["hessian"] / np.outer(scale, scale), hessian / np.outer(scale, scale), atol=1e-4
    )
    np.testing.assert_allclose(sums["gradient"] / scale, gradient / scale, atol=2e-3)
    assert np.abs(gradient / scale).max() > 0.2
    assert np.abs(sums["histograms"] - histograms).sum() <= 6  # a few lie on the border of a bin


def test_the_support_is_measured_along_its_principal_axes(work, mapped):
    sums, queries, _ = linearized(work)
    for matrix, axes, sizes in (
        (sums["along_normals"][:3, :3], sums["axes"], sums["supports"][0]),
        (sums["extent"], sums["extent_axes"], sums["extent_sizes"]),
    ):
        values, vectors = np.linalg.eigh(matrix)
        np.testing.assert_allclose(sizes, values, rtol=1e-9)
        np.testing.assert_allclose(abs(axes @ vectors), np.eye(3), atol=1e-9)
    matches = queries["match"][queries["match"]["kind"] >= 0]
    assert sums["variance"] == pytest.approx(np.exp(np.log(matches["variance"]).mean()), rel=0.06)
    assert not sums["has_free_turn"]


def test_only_the_patches_that_are_drawn_go_into_the_map(work):
    scan, patches = thinned(work, yard(0), None)
    work.map.expect(scan, Motion(0.0, POSE, RATES, np.eye(18)), chance=0.02)
    drawn = list(compress(patches, scan.patches["ticket"] < 0.02))
    assert 100 < len(drawn) < len(patches) / 2
    assert len(work.map.points()) == len(plain.cells(placed(drawn), SIZE))


def test_what_is_out_of_reach_leaves_the_map_and_the_rest_stays_findable(work):
    scan, _ = thinned(work, yard(0), None)
    for step in range(430):  # at rest it takes 64 scans to go through the map
        pose = se3_exp(np.array([0.5 * min(step, 360), 0, 0, 0, 0, 0]))
        work.map.insert(scan, Motion.anchored(0.0, pose))
    points = work.map.points()
    assert np.linalg.norm(points - pose[:3, 3], axis=1).max() <= 16.001
    # A cell that pruning had made unfindable would have been entered a second time.
    assert len(np.unique(np.floor(points / SIZE), axis=0)) == len(points) > 1000


def test_a_build_from_other_headers_is_refused(tmp_path, monkeypatch):
    headers = shutil.copytree(cpu.NATIVE, tmp_path / "native")
    monkeypatch.setattr(cpu, "NATIVE", headers)
    cpu.native_library.__wrapped__()
    with (headers / "matching.h").open("a") as file:
        file.write("struct Newer { float field; };\n")
    with pytest.raises(DeviceError, match="built from another version"):
        cpu.native_library.__wrapped__()
