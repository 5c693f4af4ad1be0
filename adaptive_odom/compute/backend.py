"""What the estimator needs of a device: arrays, and a way to launch a routine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from adaptive_odom.compute.layout import TYPES
from adaptive_odom.geometry import Array

DeviceArray = Any


class DeviceError(RuntimeError):
    """A device cannot be used, or has failed. The message gives the cause and the remedy."""


class Backend(ABC):
    """Routine `some_name` takes the struct `SomeNameArgs`, and runs once for each item."""

    name: str

    @abstractmethod
    def zeros(self, count: int, type_name: str) -> DeviceArray:
        """An array of a type that the headers know."""

    @abstractmethod
    def address(self, array: DeviceArray, dtype: np.dtype[Any]) -> int:
        """Where the array begins. Raises TypeError unless it is contiguous and of this type."""

    @abstractmethod
    def clear(self, array: DeviceArray) -> None:
        """Fill with zeros."""

    @abstractmethod
    def upload(self, array: Array, type_name: str) -> DeviceArray:
        """A lasting copy of a contiguous host array, whose bytes are items of this type."""

    @abstractmethod
    def stage_scan(self, view: Any, count: int, stride: int) -> int:
        """Put `count` points of a `ScanView` on the host within reach, one out of every `stride`.

        Points the view at them, and returns their stride there. That holds until the next call, as
        long as the caller keeps the host's arrays.
        """

    @abstractmethod
    def download(self, array: DeviceArray, count: int | None = None) -> Array:
        """The first items, or all, once earlier launches are done. Later ones may change them."""

    @abstractmethod
    def launch(self, routine: str, items: int, args: Any) -> None:
        """Run a routine on items 0 to `items` - 1. `args` may change as soon as this returns."""

    def arguments(self, routine: str, **arrays: DeviceArray) -> Any:
        """A routine's argument struct, pointing at these arrays."""
        args = TYPES[routine.title().replace("_", "") + "Args"]()
        self.bind(args, **arrays)
        return args

    def bind(self, struct: Any, **arrays: DeviceArray) -> None:
        """Point members of a struct at arrays, which the caller has to keep alive."""
        for member, array in arrays.items():
            setattr(struct, member, self.address(array, struct.pointees[member]))


def floats_of(member: Any) -> Array:
    """A writable view of a struct member that consists of floats."""
    return np.frombuffer(member, np.float32)
