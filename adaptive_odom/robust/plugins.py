"""Kernels from other packages. Each is loaded only when asked for, and held to the contract."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from adaptive_odom.config import Config, Setting
from adaptive_odom.geometry import Array
from adaptive_odom.robust.bins import RESIDUALS, histogram_of
from adaptive_odom.robust.kernel import Kernel, KernelFit

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINT_GROUP = "adaptive_odom.kernels"


def find_plugins() -> dict[str, dict[str, EntryPoint]]:
    """The installed entry points by name, and then by target: packages may claim one name."""
    from importlib.metadata import distributions  # slow to import, and rarely needed

    found: dict[str, dict[str, EntryPoint]] = {}
    for distribution in distributions():
        # One by one, as `entry_points()` gives up on all at the first corrupt file.
        with contextlib.suppress(ValueError, TypeError, OSError):
            for entry in distribution.entry_points:
                if entry.group == ENTRY_POINT_GROUP:
                    found.setdefault(entry.name, {})[entry.value] = entry
    return found


def declared_settings(entry: EntryPoint) -> dict[str, Setting]:
    """Those in the factory's attribute `settings`, each under its full name: `kernel.setting`."""
    with _blame(entry, "could not be loaded"):
        factory = entry.load()
    found = {}
    with _blame(entry, "declares its settings wrongly"):
        for declared in getattr(factory, "settings", ()):
            if not (isinstance(declared, Setting) and declared.name.isidentifier()):
                raise TypeError(f"{declared!r} is no Setting with an identifier for its name")
            if type(declared.default) not in (bool, int, float, str):
                raise TypeError(f"the default of {declared.name} is no bool, int, float or str")
            declared.checked(declared.default)
            name = f"{entry.name}.{declared.name}"
            found[name] = replace(declared, name=name, live=True)
    return found


class PluginKernel(Kernel):
    """Turns whatever a plugin gets wrong into a ValueError that names the plugin."""

    def __init__(self, entry: EntryPoint, config: Config) -> None:
        self._entry = entry
        values = {
            name.rpartition(".")[2]: own.checked(config.plugin_settings.get(name, own.default))
            for name, own in declared_settings(entry).items()
        }
        with _blame(entry, "could not be built"):
            self._kernel = entry.load()(config, **values)
            if not isinstance(self._kernel, Kernel):
                kind = type(self._kernel).__name__
                raise TypeError(f"it gave a {kind}, not an adaptive_odom.robust.Kernel")
        # A trial, so that most faults show when the kernel is chosen and not during a scan.
        first = self.fit(histogram_of(np.empty(0)), 1)
        self.fit(histogram_of(np.linspace(0.0, 0.1, 100) ** 2), 1, previous=first)

    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        with _blame(self._entry, "failed in fit()"):
            return _checked(self._kernel.fit(histogram.copy(), dimension, min_scale, previous))


@contextlib.contextmanager
def _blame(entry: EntryPoint, what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        label = f"kernel plugin '{entry.name}' ({entry.value})"
        raise ValueError(f"{label} {what}: {type(error).__name__}: {error}") from error


def _checked(fit: KernelFit) -> KernelFit:
    if not isinstance(fit, KernelFit):
        raise TypeError(f"it gave a {type(fit).__name__}, not an adaptive_odom.robust.KernelFit")
    with np.errstate(over="ignore"):
        weights = np.array(fit.weights, np.float32)
    if weights.shape != RESIDUALS.shape:
        raise ValueError(f"weights must have the shape {RESIDUALS.shape}, not {weights.shape}")
    if not (np.isfinite(weights).all() and weights.min() >= 0):
        raise ValueError("weights must be finite and not negative")
    if not 0 < fit.c < np.inf:
        raise ValueError(f"c must be positive and finite, not {fit.c!r}")
    return KernelFit(float(fit.alpha), float(fit.c), weights, bool(fit.settled), fit.state)
