"""Robust losses, and kernels that learn their shape and scale. Knows nothing of LiDAR."""

from adaptive_odom.config import Setting
from adaptive_odom.robust.barron import BarronLoss
from adaptive_odom.robust.bins import RESIDUALS
from adaptive_odom.robust.fixed import FixedKernel
from adaptive_odom.robust.irls import Solution, solve_irls
from adaptive_odom.robust.kernel import Kernel, KernelFit
from adaptive_odom.robust.losses import (
    ArctanLoss,
    CauchyLoss,
    HuberLoss,
    Loss,
    ScaledLoss,
    SoftLOneLoss,
    TolerantLoss,
    TrivialLoss,
    TukeyLoss,
)
from adaptive_odom.robust.registry import kernel_names, make_kernel
from adaptive_odom.robust.triggs import triggs_correction

__all__ = [
    "RESIDUALS",
    "ArctanLoss",
    "BarronLoss",
    "CauchyLoss",
    "FixedKernel",
    "HuberLoss",
    "Kernel",
    "KernelFit",
    "Loss",
    "ScaledLoss",
    "Setting",
    "SoftLOneLoss",
    "Solution",
    "TolerantLoss",
    "TrivialLoss",
    "TukeyLoss",
    "kernel_names",
    "make_kernel",
    "solve_irls",
    "triggs_correction",
]
