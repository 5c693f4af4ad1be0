"""Picks the subcommand, and turns the faults that a user can mend into one line."""

from __future__ import annotations

import argparse
import importlib
import io
import sys
from collections.abc import Sequence

from adaptive_odom.compute import DeviceError

COMMANDS = {
    "demo": "Simulate a drive in traffic, estimate it and draw the result",
    "run": "Estimate the trajectory of a bag or a folder of scans, and write a report",
    "compare": "Run several kernels on several recordings, and tabulate the results",
    "simulate": "Write a bag of a simulated scene, with exact poses",
    "play": "Publish a recording on a ROS 2 topic",
    "doctor": "Report on ROS, CuPy and the GPU",
}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    parser = argparse.ArgumentParser(
        prog="adaptive-odom",
        description="LiDAR odometry that learns its robust kernel from every scan.",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name in arguments[:1]:  # the others are not imported, which keeps the start quick
            module = importlib.import_module(f"adaptive_odom.cli.{name}")
            module.add_arguments(command)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the locale
    args = parser.parse_args(arguments)
    try:
        return int(module.main(args))
    except KeyboardInterrupt:
        return 130
    except ModuleNotFoundError as error:
        message = f"{error}; `pip install .` in adaptive_odom's source folder adds what it needs"
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, DeviceError) as error:
        message = str(error)
    print(f"adaptive-odom {args.command}: error: {message}", file=sys.stderr)
    return 1
