"""Kernels by name."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from adaptive_odom.config import Config, Setting, nearest_name_hint
from adaptive_odom.robust import srko
from adaptive_odom.robust.adaptive import AdaptiveKernel
from adaptive_odom.robust.fixed import FIXED_KERNELS
from adaptive_odom.robust.gnc import GraduatedKernel
from adaptive_odom.robust.kernel import Kernel
from adaptive_odom.robust.plugins import PluginKernel, declared_settings, find_plugins

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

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
    for name, value in config.plugin_settings.items():
        plugin_setting(name).checked(value)
    if config.kernel in _BUILT_IN:
        return _BUILT_IN[config.kernel](config)
    return PluginKernel(_plugin(config.kernel), config)


def plugin_settings(kernel: str) -> dict[str, Setting]:
    """What the kernel declares, by full name. A built-in one has its settings in `Config`."""
    return {} if kernel in _BUILT_IN else declared_settings(_plugin(kernel))


def plugin_setting(name: str) -> Setting:
    """The setting with a full name such as `dcs.width`, or a ValueError that says why not."""
    kernel = name.rpartition(".")[0]
    try:
        declared = plugin_settings(kernel)
    except ValueError as error:
        raise ValueError(f"'{name}' is not a setting: {error}") from error
    if name not in declared:
        offer = f"{kernel} has {', '.join(declared)}" if declared else f"{kernel} declares none"
        raise ValueError(f"'{name}' is not a setting ({offer})")
    return declared[name]


def _plugin(name: str) -> EntryPoint:
    entries = find_plugins().get(name)
    if not entries:
        names = kernel_names()
        hint = nearest_name_hint(name, names)
        raise ValueError(f"unknown kernel '{name}' (known: {', '.join(names)}){hint}")
    if len(entries) > 1:
        raise ValueError(
            f"kernel '{name}' is claimed by {' and '.join(sorted(entries))}; uninstall all but one"
        )
    return next(iter(entries.values()))
