import numpy as np
import pytest
from point_worlds import distances, path, pose
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from adaptive_odom import Config
from adaptive_odom.geometry import invert, se3_exp
from adaptive_odom.mapping.loops.pose_graph import Edge, optimise
from adaptive_odom.robust import make_kernel

NOISE = np.repeat([0.05, 0.003], 3)


def two_laps(rng, step):
    truth = path(*[(0, 0), (200, 0), (200, 200), (0, 200)] * 2, (0, 0), step=step)

    def edge(first, second):
        measured = invert(truth[first]) @ truth[second] @ se3_exp(rng.normal(0, NOISE))
        return Edge(first, second, measured, np.diag(1 / NOISE))

    steps, lap = [edge(i, i + 1) for i in range(len(truth) - 1)], len(truth) // 2
    poses = [truth[0]]
    for one in steps:
        poses.append(poses[-1] @ one.T_first_second)
    return np.array(poses), steps, [edge(i, i + lap) for i in range(lap)]


def kernel(name="adaptive"):
    return make_kernel(Config(kernel=name))


def test_least_squares_agrees_with_a_general_solver():
    poses, steps, loops = two_laps(np.random.default_rng(0), step=200)

    def moved(x):
        return [poses[0], *(poses[1:] @ [se3_exp(twist) for twist in x.reshape(-1, 6)])]

    def residuals(x):
        at, rows = moved(x), []
        for first, second, measured, whitening in steps + loops:
            error = invert(measured) @ invert(at[first]) @ at[second]
            rows.append(
                whitening @ [*error[:3, 3], *Rotation.from_matrix(error[:3, :3]).as_rotvec()]
            )
        return np.concatenate(rows)

    expected = np.array(moved(least_squares(residuals, np.zeros(42), method="lm").x))
    assert distances(poses, expected).max() > 1
    np.testing.assert_allclose(
        optimise(poses, steps, loops, kernel("l2")).poses, expected, atol=2e-3
    )


@pytest.mark.parametrize("metres", [3.0, 50.0, 5000.0])
@pytest.mark.parametrize("seed", range(2))
def test_false_loops_are_outvoted(seed, metres):
    rng = np.random.default_rng(seed)
    poses, steps, loops = two_laps(rng, step=20)
    is_false = np.arange(len(loops)) % 3 == 1
    true_loops = [loop for loop, false in zip(loops, is_false, strict=True) if not false]
    for index in np.flatnonzero(is_false):
        slip = pose(yaw=rng.uniform(0, 6.3)) @ pose(x=metres)
        loops[index] = loops[index]._replace(T_first_second=slip @ pose(yaw=rng.uniform(0, 6.3)))

    optimum, clean = (optimise(poses, steps, given, kernel()) for given in (loops, true_loops))
    assert (optimum.weights < 0.01).tolist() == is_false.tolist()
    assert distances(optimum.poses, clean.poses).max() < 0.2 * distances(poses, clean.poses).max()


def test_a_single_true_loop_is_not_taken_for_an_outlier():
    poses, steps, loops = two_laps(np.random.default_rng(0), step=20)
    assert distances(poses[0], poses[40]) > 2
    optimum = optimise(poses, steps, loops[:1], kernel())
    assert distances(optimum.poses[0], optimum.poses[40]) < 0.2
