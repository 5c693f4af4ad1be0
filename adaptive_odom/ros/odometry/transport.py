"""Tells when the middleware is likely to lose large best-effort clouds, and what mends that."""

from __future__ import annotations

import os
import socket
from contextlib import suppress

from rclpy.utilities import get_rmw_implementation_identifier

from adaptive_odom.ros import fastdds_profile

# Cyclone DDS asks for a receive buffer of 1 MiB, and settles without a word for what
# net.core.rmem_max allows: 208 KiB on most systems. Linux doubles either, for its bookkeeping.
ROOM_PER_BYTE = 1.5  # of the buffer, that a cloud takes: it arrives in one burst
USUAL_CLOUD = 1e6  # bytes, assumed until one has arrived
CYCLONE_REMEDY = (
    "Run `sudo sysctl -w net.core.rmem_max=16777216` (on the host, for a container), and start "
    "this node with CYCLONEDDS_URI='<Internal><SocketReceiveBufferSize max=\"16MB\"/></Internal>'"
)


def cause_of_loss(size: int | None) -> str:
    """For best-effort clouds of `size` bytes, if that is known. Empty if all is well."""
    clouds = "large clouds" if size is None else f"best-effort clouds of {size / 1e6:.1f} MB"
    needed = USUAL_CLOUD if size is None else size
    middleware = get_rmw_implementation_identifier()
    if "cyclonedds" in middleware:
        buffer = receive_buffer_size()
        if buffer is not None and buffer < ROOM_PER_BYTE * needed:
            return (
                f"Cyclone DDS loses {clouds} when its receive buffer, of {buffer / 1e6:.1f} MB, "
                f"overflows. {CYCLONE_REMEDY}"
            )
    plain_fast_dds = "fastrtps" in middleware and fastdds_profile.runs_on_defaults()
    if plain_fast_dds and needed > fastdds_profile.DEFAULT_SEGMENT:
        return (
            f"Fast DDS loses {clouds}. For both the driver and this node, "
            f"set {fastdds_profile.variable()}={fastdds_profile.profile_path()}"
        )
    return ""


def receive_buffer_size() -> int | None:
    """The largest among this process's UDP sockets: the outcome of every setting on the way."""
    sizes = []
    with suppress(OSError):  # no /proc
        for name in os.listdir("/proc/self/fd"):
            with suppress(OSError):  # closed meanwhile
                if os.readlink(f"/proc/self/fd/{name}").startswith("socket:"):
                    sizes += _udp_buffer_size(int(name))
    return max(sizes, default=None)


def _udp_buffer_size(descriptor: int) -> list[int]:
    # Called non-blocking, so that Python never changes the mode that the copy shares.
    kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
    with socket.fromfd(descriptor, socket.AF_INET, kind) as copy:
        protocol = copy.getsockopt(socket.SOL_SOCKET, socket.SO_PROTOCOL)
        is_udp = protocol == socket.IPPROTO_UDP
        return [copy.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)] if is_udp else []
