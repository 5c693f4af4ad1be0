import numpy as np

from adaptive_odom.evaluation.history import ROW
from adaptive_odom.evaluation.report.run_page import learned_density
from adaptive_odom.evaluation.world_map import WorldMap
from adaptive_odom.robust import RESIDUALS


def test_the_map_stays_bounded_and_covers_the_whole_drive_without_the_rejected():
    rng, world = np.random.default_rng(0), WorldMap(limit=2000)
    for position in range(-100, 100):
        points = rng.uniform(0, 1, (500, 4)) * [1, 20, 1, 0] + [position, 0, 0, 1]
        points[:50] += [0, 0, 50, -1]
        world.add(points)
    kept = world.points()
    assert 500 < len(kept) <= 2000
    assert np.histogram(kept[:, 0], 10, (-100, 100))[0].min() > 30
    assert kept[:, 2].max() <= 1


def test_the_drawn_density_is_the_half_normal_and_rayleigh_at_alpha_2():
    rows = np.zeros(2, ROW)
    rows["alpha"], rows["c"], rows["count"] = 2, 0.05, 100
    ratio = RESIDUALS / 0.05
    bell = np.log(10) * np.exp(-(ratio**2) / 2)
    np.testing.assert_allclose(
        learned_density(rows, 0), np.sqrt(2 / np.pi) * ratio * bell, atol=0.01
    )
    np.testing.assert_allclose(learned_density(rows, 1), ratio**2 * bell, atol=0.01)
    rows["alpha"] = np.nan
    assert learned_density(rows, 0) is None
