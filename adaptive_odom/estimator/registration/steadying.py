"""Takes the ripple that an IMU has measured out of a thinned scan."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from adaptive_odom.compute.backend import Backend, floats_of
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.estimator.registration.thinning import MAX_PATCHES, ThinnedScan


class Steadier:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._buffers = [backend.zeros(MAX_PATCHES, "Patch") for _ in range(2)]
        self._args = backend.arguments("steady_patches")
        # The map asks for what the solver has just had.
        self._newest: tuple[ThinnedScan, Ripple, ThinnedScan] | None = None

    def steadied(self, scan: ThinnedScan, ripple: Ripple | None) -> ThinnedScan:
        """Leaves `scan` intact, and so the result for the scan before it."""
        if ripple is None:
            return scan
        if self._newest and self._newest[0] is scan and self._newest[1] is ripple:
            return self._newest[2]
        patches = self._buffers[scan.number % 2]
        self._backend.bind(self._args, patches=scan.patches, steadied=patches)
        write_ripple(self._args.ripple, ripple)
        self._backend.launch("steady_patches", scan.count, self._args)
        self._newest = scan, ripple, replace(scan, patches=patches)
        return self._newest[2]


def write_ripple(table: Any, ripple: Ripple) -> None:
    """Fill a routine's `RippleTable`."""
    floats_of(table.twists)[:] = ripple.twists.ravel()
    table.nodes_per_second = (len(ripple.twists) - 1) / ripple.duration
