"""The images of occupancy grids. PGM needs no library; Pillow reads the other formats."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_PGM_HEADER = re.compile(rb"P5" + _GAP + rb"(\d+)" + _GAP + rb"(\d+)" + _GAP + rb"255\s")


def pgm(shades: Array) -> bytes:
    height, width = shades.shape
    return f"P5\n{width} {height}\n255\n".encode() + shades.tobytes()


def read_grey_image(path: Path) -> tuple[Array, Array | None]:
    """Shades from 0 to 255, from the top row, and which are opaque if some may not be."""
    data = path.read_bytes()
    if header := _PGM_HEADER.match(data):
        width, height = int(header[1]), int(header[2])
        if not 0 < width * height <= len(data) - header.end():
            raise ValueError(f"{path} is cut short: it should hold {width} x {height} pixels")
        pixels = np.frombuffer(data, np.uint8, width * height, header.end())
        return pixels.reshape(height, width), None
    try:
        from PIL import Image
    except ImportError:
        raise ValueError(
            f"{path} is no binary PGM, and other images need Pillow: "
            "run `apt install python3-pil` or `pip install pillow`"
        ) from None
    try:
        with Image.open(path) as image:
            if image.mode.startswith("I"):  # 16 bits, which Pillow would clip rather than scale
                return (np.asarray(image) >> 8).astype(np.uint8), None
            shades, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")), -1, 0)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(f"{path} cannot be read as an image: {error}") from None
    return shades, alpha == 255
