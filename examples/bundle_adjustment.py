"""Bundle adjustment on `adaptive_odom.robust.solve_irls`, for a file in the BAL format.

python examples/bundle_adjustment.py problem.txt --kernel adaptive
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from adaptive_odom import Config
from adaptive_odom.geometry import Array
from adaptive_odom.robust import Solution, make_kernel, solve_irls

# Kernels learn from residuals of 0.00003 to 27. In this unit that is 0.003 to 2700 pixels.
PIXEL = 0.01


@dataclass(frozen=True)
class Bundle:
    """A camera is a rotation vector, a translation, a focal length and two radial terms."""

    cameras: Array  # (C, 9); each looks along its -z
    points: Array  # (P, 3)
    camera_of: Array  # (N,) which camera made each observation
    point_of: Array  # (N,) and of which point
    pixels: Array  # (N, 2) from the image's centre

    @classmethod
    def read(cls, path: Path) -> Bundle:
        numbers = np.array(path.read_text().split(), float)
        cameras, points, observations = np.append(numbers, [0, 0, 0])[:3].astype(int)
        if not observations or len(numbers) != 3 + 4 * observations + 9 * cameras + 3 * points:
            raise ValueError("its length does not match the three counts that begin a BAL file")
        seen, rest = np.split(numbers[3:], [4 * observations])
        seen = seen.reshape(-1, 4)
        return cls(
            rest[: 9 * cameras].reshape(-1, 9),
            rest[9 * cameras :].reshape(-1, 3),
            seen[:, 0].astype(int),
            seen[:, 1].astype(int),
            seen[:, 2:],
        )

    def errors(self) -> Array:
        """The (N, 2) reprojection errors in pixels."""
        _, _, image, radius2 = self._project()
        focal, k1, k2 = self.cameras[self.camera_of, 6:].T
        errors: Array = (focal * (1 + radius2 * (k1 + radius2 * k2)))[:, None] * image - self.pixels
        return errors

    def derivatives(self) -> tuple[Array, Array]:
        """Of each error by its camera, (N, 2, 9), and by its point, (N, 2, 3)."""
        rotations, seen, image, radius2 = self._project()
        focal, k1, k2 = self.cameras[self.camera_of, 6:].T
        stretch, bend = 1 + radius2 * (k1 + radius2 * k2), 2 * k1 + 4 * k2 * radius2
        outer = image[:, :, None] * image[:, None, :]
        by_image = _each(focal * stretch) * np.eye(2) + _each(focal * bend) * outer
        by_seen = by_image @ (np.eye(2, 3) + image[:, :, None] * [0, 0, 1]) / _each(-seen[:, 2])
        turned = seen - self.cameras[self.camera_of, 3:6]
        turn_by_rotation = _left_jacobians(self.cameras[:, :3])[self.camera_of]
        by_rotation = -by_seen @ _hats(turned) @ turn_by_rotation
        lens = np.stack([stretch, focal * radius2, focal * radius2**2], axis=1)
        by_lens = image[:, :, None] * lens[:, None, :]
        return np.concatenate([by_rotation, by_seen, by_lens], axis=2), by_seen @ rotations

    def _project(self) -> tuple[Array, Array, Array, Array]:
        rotations = Rotation.from_rotvec(self.cameras[:, :3]).as_matrix()[self.camera_of]
        seen = np.einsum("nij,nj->ni", rotations, self.points[self.point_of])
        seen += self.cameras[self.camera_of, 3:6]
        image = -seen[:, :2] / seen[:, 2:]
        return rotations, seen, image, (image**2).sum(axis=1)


def adjust(
    bundle: Bundle,
    kernel: str = "adaptive",
    width: float = 1.0,
    calibrated: bool = False,
    max_iterations: int = 100,
    **settings: Any,
) -> tuple[Bundle, Solution]:
    """Refine the points and cameras. `width` is `kernel_scale` in pixels; see `Config`."""
    free, first_camera = 6 if calibrated else 9, bundle.points.size
    point_columns = 3 * bundle.point_of[:, None] + np.arange(3)
    camera_columns = first_camera + free * bundle.camera_of[:, None] + np.arange(free)
    columns = np.repeat(np.hstack([point_columns, camera_columns]), 2, axis=0)
    row_starts = np.arange(len(columns) + 1) * columns.shape[1]

    def bundle_at(x: Array) -> Bundle:
        cameras = np.hstack([x[first_camera:].reshape(-1, free), bundle.cameras[:, free:]])
        return replace(bundle, points=x[:first_camera].reshape(-1, 3), cameras=cameras)

    def jacobian(x: Array) -> sparse.csr_matrix:
        by_camera, by_point = bundle_at(x).derivatives()
        values = PIXEL * np.concatenate([by_point, by_camera[:, :, :free]], axis=2)
        shape = (len(columns), len(x))
        return sparse.csr_matrix((values.ravel(), columns.ravel(), row_starts), shape)

    solution = solve_irls(
        lambda x: PIXEL * bundle_at(x).errors(),
        jacobian,
        np.concatenate([bundle.points.ravel(), bundle.cameras[:, :free].ravel()]),
        make_kernel(Config(kernel=kernel, kernel_scale=width * PIXEL, **settings)),
        max_iterations=max_iterations,
    )
    return bundle_at(solution.x), solution


def _each(values: Array) -> Array:
    return values[:, None, None]


def _hats(vectors: Array) -> Array:
    return np.cross(np.eye(3), vectors[:, None, :])


def _left_jacobians(rotation_vectors: Array) -> Array:
    """How a change of each rotation vector turns the rotated frame."""
    angle = _each(np.maximum(np.linalg.norm(rotation_vectors, axis=1), 1e-4))
    hats = _hats(rotation_vectors)
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    jacobians: Array = np.eye(3) + first * hats + second * hats @ hats
    return jacobians


def describe(bundle: Bundle) -> str:
    lengths = np.linalg.norm(bundle.errors(), axis=1)
    return f"median error {np.median(lengths):.3f} px, RMS {np.sqrt(np.mean(lengths**2)):.3f} px"


def main() -> None:
    parser = argparse.ArgumentParser(description="Robust bundle adjustment of a BAL file")
    parser.add_argument("problem", type=Path)
    parser.add_argument("--kernel", default="adaptive")
    parser.add_argument("--width", type=float, default=1.0, help="of a fixed kernel, in pixels")
    parser.add_argument("--iterations", type=int, default=50)
    args = parser.parse_args()
    try:
        bundle = Bundle.read(args.problem)
        print(f"before: {describe(bundle)}")
        bundle, solution = adjust(bundle, args.kernel, args.width, max_iterations=args.iterations)
    except (OSError, ValueError) as error:
        parser.exit(1, f"cannot adjust {args.problem}: {error}\n")
    print(f"after {solution.iterations} iterations: {describe(bundle)}")
    if solution.fit:
        print(f"kernel: alpha {solution.fit.alpha:g}, c {solution.fit.c / PIXEL:.3f} px")


if __name__ == "__main__":
    main()
