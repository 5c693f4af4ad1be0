"""Loads a vendor's library, or says how to install it."""

from __future__ import annotations

import importlib
from typing import Any


class MissingExtra(ValueError):
    pass


def load(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtra(
            f'{extra.title()} packets need an extra: pip install ".[{extra}]" '
            "in adaptive_odom's source folder"
        ) from error


def one_line(error: Exception) -> str:
    return " ".join(str(error).split())[:300] or type(error).__name__
