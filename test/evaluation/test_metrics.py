import math

import numpy as np
import pytest
from recorded import winding_poses

from adaptive_odom.evaluation import metrics
from adaptive_odom.geometry import se3_exp
from adaptive_odom.io.trajectory_file import read_trajectory

ELSEWHERE = se3_exp(np.array([30, -4, 2, 0.1, -0.2, 2.0]))


def drifting(poses):
    """The same steps, each with a small error, from the identity."""
    result = [np.eye(4)]
    for i, step in enumerate(np.linalg.inv(poses[:-1]) @ poses[1:]):
        error = np.sin(i * np.arange(1, 7) + 1) * [0.02, 0.02, 0.02, 0.002, 0.002, 0.002]
        result.append(result[-1] @ step @ se3_exp(error + 1e-4))
    return np.array(result)


def straight(step, count):
    return np.array([se3_exp(np.array([i * step, 0, 0, 0, 0, 0.0])) for i in range(count)])


def test_errors_agree_with_evo():
    """The figures are evo 1.38's RMSE for these two trajectories."""
    reference = ELSEWHERE @ winding_poses(100)
    poses = drifting(reference)
    # evo_ape -a
    assert metrics.absolute_error(poses, reference) == pytest.approx(0.050614, abs=1e-6)
    # evo_rpe, and evo_rpe -r angle_deg
    assert metrics.relative_errors(poses, reference) == pytest.approx(
        (0.024311, 0.140537), abs=1e-6
    )
    # evo_ape --align_origin --project_to_plane xy
    assert metrics.horizontal_error(poses, reference) == pytest.approx(0.105041, abs=1e-6)


def test_a_mirror_image_is_not_aligned_away():
    poses = winding_poses(100)
    mirrored = poses.copy()
    mirrored[:, 2, 3] *= -1
    assert metrics.absolute_error(mirrored, poses) > 0.1


def test_a_scale_error_is_its_own_segment_error():
    # Segments of 10 m end after 34 steps of 0.3 m.
    error = metrics.segment_error(straight(0.303, 99), ELSEWHERE @ straight(0.3, 99), 10)
    assert error == pytest.approx(1.02)


def test_a_short_path_has_no_segment_error():
    assert math.isnan(metrics.segment_error(straight(1, 5), straight(1, 5), 10))
    assert np.isnan(metrics.kitti_errors(straight(1, 99), straight(1, 99))).all()
    with pytest.raises(ValueError, match="4 poses do not match 5"):
        metrics.segment_error(straight(1, 4), straight(1, 5), 1)


def test_jitter_is_the_change_of_the_step():
    assert metrics.jitter(winding_poses(20)) == pytest.approx(0, abs=1e-12)
    poses = straight(1, 20)
    poses[::2, 1, 3] = 0.01
    assert metrics.jitter(poses) == pytest.approx(0.02)


@pytest.mark.parametrize("name", ["04", "07"])
def test_the_kitti_metric_against_its_definition(data_dir, name):
    reference = read_trajectory(data_dir / "truth/kitti-poses" / f"{name}.txt").poses
    poses, steps = drifting(reference), np.linalg.norm(np.diff(reference[:, :3, 3], axis=0), axis=1)
    errors = []
    for first in range(0, len(poses), 10):
        for length in range(100, 900, 100):
            beyond = np.flatnonzero(np.cumsum(steps[first:]) > length)
            if len(beyond):
                last = first + beyond[0] + 1
                ours, theirs = (np.linalg.solve(p[first], p[last]) for p in (poses, reference))
                error = np.linalg.solve(ours, theirs)
                angle = math.degrees(math.acos((np.trace(error[:3, :3]) - 1) / 2))
                errors.append((np.linalg.norm(error[:3, 3]) / length, angle / length))
    assert metrics.kitti_errors(poses, reference) == pytest.approx(100 * np.mean(errors, axis=0))
