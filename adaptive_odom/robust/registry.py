"""Kernels by name."""

from __future__ import annotations

from collections.abc import Callable

from adaptive_odom.config import Config, nearest_name_hint
from adaptive_odom.robust import srko
from adaptive_odom.robust.adaptive import AdaptiveKernel
from adaptive_odom.robust.fixed import FIXED_KERNELS
from adaptive_odom.robust.gnc import GraduatedKernel
from adaptive_odom.robust.kernel import Kernel
from adaptive_odom.robust.plugins import PluginKernel, find_plugins

_BUILT_IN: dict[str, Callable[[Config], Kernel]] = {
    "adaptive": lambda config: AdaptiveKernel(),
    "rko": srko.rko,
    "srko": srko.srko,
    "srko_const": srko.srko_const,
    "srko_l1": srko.srko_l1,
    "gnc": GraduatedKernel,
    **FIXED_KERNELS,
}


def kernel_names() -> list[str]:
    """The built-in kernels, and then the installed plugins, none of which is loaded for this."""
    return [*_BUILT_IN, *sorted(find_plugins().keys() - _BUILT_IN.keys())]


def make_kernel(config: Config) -> Kernel:
    """The kernel that `config.kernel` names, or a ValueError that says why not."""
    name = config.kernel
    if name in _BUILT_IN:
        return _BUILT_IN[name](config)
    entries = find_plugins().get(name)
    if not entries:
        names = kernel_names()
        hint = nearest_name_hint(name, names)
        raise ValueError(f"unknown kernel '{name}' (known: {', '.join(names)}){hint}")
    if len(entries) > 1:
        raise ValueError(
            f"kernel '{name}' is claimed by {' and '.join(sorted(entries))}; uninstall all but one"
        )
    return PluginKernel(next(iter(entries.values())), config)
