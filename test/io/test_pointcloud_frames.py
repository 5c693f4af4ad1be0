from types import SimpleNamespace

import numpy as np
import pytest

from adaptive_odom.io.frames import StaticFrames

QUARTER_TURN = (0, 0, 1, 1)  # about z, and not normalised


def link(parent, child, shift, quaternion=(0, 0, 0, 1)):
    return SimpleNamespace(
        header=SimpleNamespace(frame_id=parent),
        child_frame_id=child,
        transform=SimpleNamespace(
            translation=SimpleNamespace(**dict(zip("xyz", shift, strict=True))),
            rotation=SimpleNamespace(**dict(zip("xyzw", quaternion, strict=True))),
        ),
    )


def test_a_chain_is_followed_up_down_and_across():
    frames = StaticFrames()
    frames.add([link("/mast", "/lidar", (1, 0, 0)), link("base", "imu", (0, 0, 5))])
    assert frames.lookup("base", "lidar") is None
    frames.add([link("base", "mast", (0, 0, 2), QUARTER_TURN)])
    np.testing.assert_allclose(
        frames.lookup("base", "lidar") @ [3, 0, 0, 1], [0, 4, 2, 1], atol=1e-9
    )
    np.testing.assert_allclose(
        frames.lookup("lidar", "base") @ [0, 4, 2, 1], [3, 0, 0, 1], atol=1e-9
    )
    np.testing.assert_allclose(frames.lookup("imu", "lidar")[:3, 3], [0, 1, -3], atol=1e-9)


def test_the_newest_link_counts_and_a_loop_ends():
    frames = StaticFrames()
    frames.add([link("a", "b", (1, 0, 0)), link("a", "b", (2, 0, 0)), link("b", "a", (-2, 0, 0))])
    assert frames.lookup("a", "b")[0, 3] == 2
    assert frames.lookup("a", "elsewhere") is None


@pytest.mark.parametrize("bad", [((np.nan, 0, 0), QUARTER_TURN), ((0, 0, 0), (0, 0, 0, 0))])
def test_a_link_that_is_no_pose_is_refused_alone(bad):
    frames = StaticFrames()
    (refusal,) = frames.add([link("base", "camera", *bad), link("base", "lidar", (1, 0, 0))])
    assert "base -> camera" in refusal and frames.names() == ["base", "lidar"]
