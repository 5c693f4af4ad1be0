import numpy as np
import pytest

from adaptive_odom.io.text.pose import parse_pose


@pytest.mark.parametrize(
    ("text", "height"),
    [
        ("-3,2,1.5707963", None),
        ("[-3, 2, 90 deg]", None),
        ("-3 2 0 90°", 0),
        ("-3,2,4,0,0,90deg", 4),
        ("-3 2 4 0 0 0.7071 0.7071", 4),
    ],
)
def test_every_form_gives_the_pose(text, height):
    pose, has_height = parse_pose(text)
    expected = [[0, -1, 0, -3], [1, 0, 0, 2], [0, 0, 1, height or 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(pose, expected, atol=1e-6)
    assert has_height == (height is not None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "x,y,yaw"),
        ("1,2", "x,y,yaw"),
        ("1,,2", "not a number"),
        ("1,nan,2", "not a number"),
        ("1,2,90", "write 90deg"),
        ("1,2,3,0,0,0,0", "unit quaternion"),
    ],
)
def test_anything_else_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse_pose(text)
