"""Keeps the demo, the benchmark and the tests apart from any robot, and from one another."""

from __future__ import annotations

import atexit
import os
import socket
from collections.abc import Iterable
from contextlib import suppress

from adaptive_odom.ros.playback.zenoh import ZENOH, prefer_dds, start_private_router

DOMAINS = range(30, 100)  # above those that people pick, and with ports below the ephemeral ones
# Offsets within a domain's 250 ports: one for each of 32 processes, and one that RTPS never uses.
PROCESS_PORTS, SPARE_PORT = range(10, 74, 2), 2


def keep_to_this_machine() -> None:
    """Confine this process and its children to localhost, in a domain of their own."""
    domains = [domain for domain in DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = str(claim_domain(domains))
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # later ones warn of this variable
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(variable, None)
    prefer_dds()
    import rclpy

    if rclpy.get_rmw_implementation_identifier() == ZENOH:
        start_private_router()


def claim_domain(domains: Iterable[int]) -> int:
    """The first that nothing on this machine uses or has claimed. The claim lasts until exit."""
    for domain in domains:
        first_port = 7400 + 250 * domain
        with suppress(OSError):  # a port is taken
            for offset in PROCESS_PORTS:
                _bound(first_port + offset).close()
            atexit.register(_bound(first_port + SPARE_PORT).close)
            return domain
    raise OSError("no ROS domain is free on this machine")


def _bound(port: int) -> socket.socket:
    holder = socket.socket(type=socket.SOCK_DGRAM)
    try:
        holder.bind(("127.0.0.1", port))
    except OSError:
        holder.close()
        raise
    return holder
