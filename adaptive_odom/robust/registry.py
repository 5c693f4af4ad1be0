"""Kernels by name."""

from __future__ import annotations

from collections.abc import Callable

from adaptive_odom.config import Config, nearest_name_hint
from adaptive_odom.robust.adaptive import AdaptiveKernel
from adaptive_odom.robust.fixed import FIXED_KERNELS
from adaptive_odom.robust.kernel import Kernel

_BUILT_IN: dict[str, Callable[[Config], Kernel]] = {
    "adaptive": lambda config: AdaptiveKernel(),
    **FIXED_KERNELS,
}


def kernel_names() -> list[str]:
    return list(_BUILT_IN)


def make_kernel(config: Config) -> Kernel:
    """The kernel that `config.kernel` names, or a ValueError that says why not."""
    if config.kernel in _BUILT_IN:
        return _BUILT_IN[config.kernel](config)
    names = kernel_names()
    hint = nearest_name_hint(config.kernel, names)
    raise ValueError(f"unknown kernel '{config.kernel}' (known: {', '.join(names)}){hint}")
