"""rmw_zenoh, which ignores DDS's variables and finds nobody without a router.

By default its sessions join the machine's router, and through that whatever robot it is linked to.
"""

from __future__ import annotations

import atexit
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

ZENOH, DDS = "rmw_zenoh_cpp", ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp")
ROUTER = f"{ZENOH}/rmw_zenohd"
STARTING_TIME = 30.0  # s


def prefer_dds() -> None:
    """Choose DDS over Zenoh, if one is installed. Importing rclpy makes the choice final."""
    chosen = os.environ.get("RMW_IMPLEMENTATION")
    may_be_zenoh = chosen == ZENOH if chosen else _installed(f"lib{ZENOH}.so")
    if may_be_zenoh and "rclpy" not in sys.modules:
        for name in DDS:
            if _installed(f"lib{name}.so"):
                os.environ["RMW_IMPLEMENTATION"] = name
                return


def start_private_router() -> None:
    """One on the loopback, until exit, which this process and its children join and no other."""
    if not (program := _installed(ROUTER)):
        raise OSError(f"rmw_zenoh needs its router, and no lib/{ROUTER} is installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    for variable in ("ZENOH_SESSION_CONFIG_URI", "ZENOH_ROUTER_CONFIG_URI"):
        os.environ.pop(variable, None)  # the user's files may name other computers
    meeting_point = f'"tcp/127.0.0.1:{port}"'
    os.environ["ZENOH_CONFIG_OVERRIDE"] = _override('"tcp/127.0.0.1:0"', connect=meeting_point)
    environment = {**os.environ, "ZENOH_CONFIG_OVERRIDE": _override(meeting_point, connect="")}
    router = subprocess.Popen([program], env=environment, stdout=subprocess.DEVNULL)
    atexit.register(router.wait)
    atexit.register(router.terminate)
    deadline = time.monotonic() + STARTING_TIME
    while not _is_open(port):
        if router.poll() is not None or time.monotonic() > deadline:
            raise OSError(f"{program} did not open port {port}. Update rmw_zenoh, or install a DDS")
        time.sleep(0.05)


def _override(listen: str, connect: str) -> str:
    endpoints = f"listen/endpoints=[{listen}];connect/endpoints=[{connect}]"
    return f"{endpoints};scouting/multicast/enabled=false"


def _is_open(port: int) -> bool:
    with socket.socket() as caller:
        return caller.connect_ex(("127.0.0.1", port)) == 0


def _installed(name: str) -> Path | None:
    """A file below `lib` of the sourced ROS 2, or of its wheels."""
    prefixes = [*filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(":")), sys.prefix]
    return next(filter(Path.exists, (Path(prefix, "lib", name) for prefix in prefixes)), None)
