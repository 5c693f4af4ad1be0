"""The CPU and CUDA back ends, and the per-point routines that both run."""

from adaptive_odom.compute.backend import DeviceError

__all__ = ["DeviceError"]
