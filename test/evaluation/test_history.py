import numpy as np

from adaptive_odom.evaluation.world_map import WorldMap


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
