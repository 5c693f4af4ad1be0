"""Writes maps as PCD files, with NumPy alone because the node does so too."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.atomic import write_atomically


def write_pcd(path: str | Path, points: Array) -> None:
    """Write the x, y and z of (N, 3) or wider points as a binary PCD file, atomically."""
    header = (
        "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
        f"WIDTH {len(points)}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {len(points)}\n"
        "DATA binary\n"
    )
    write_atomically(Path(path), header.encode(), np.asarray(points[:, :3], "<f4").tobytes())
