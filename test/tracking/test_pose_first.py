"""The node's odometry gives its pose before it updates the map."""

import numpy as np
from drives import CONFIG, drive, feed, poses_of

from adaptive_odom import Odometry
from adaptive_odom.tracking.live import PoseFirstOdometry


def test_the_map_is_updated_after_the_pose_and_the_result_is_the_same(monkeypatch):
    usual, later, launched = Odometry(CONFIG), PoseFirstOdometry(CONFIG), []
    expected, found = drive("street", range(20), usual)[0], drive("street", range(5), later)[0]
    later.update_map()
    backend = later._pipeline.work.backend
    launch = backend.launch
    monkeypatch.setattr(backend, "launch", lambda *args: (launched.append(args[0]), launch(*args)))
    found.append(feed(later, "street", 5))
    assert "linearise" in launched and "place_patches" not in launched
    later.update_map()
    assert launched.count("place_patches") == 1
    found += drive("street", range(6, 20), later)[0]  # the next scan catches up by itself
    np.testing.assert_array_equal(poses_of(found), poses_of(expected))
    np.testing.assert_array_equal(later.local_map(), usual.local_map())
