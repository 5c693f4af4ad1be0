"""Picks the subcommand, and turns the faults that a user can mend into one line."""

from __future__ import annotations

import argparse
import importlib
import io
import re
import signal
import sys
from collections.abc import Sequence

from adaptive_odom.cli.signals import handling
from adaptive_odom.compute import DeviceError
from adaptive_odom.evaluation.libraries import missing_library
from adaptive_odom.version import version

COMMANDS = {
    "demo": "Simulate a drive in traffic, estimate it and draw the result",
    "run": "Estimate the trajectory of a bag or a folder of scans, and write a report",
    "compare": "Run several kernels or settings on several recordings, and tabulate the results",
    "simulate": "Write a bag of a simulated scene, with exact poses",
    "play": "Publish a recording on a ROS 2 topic",
    "doctor": "Report on ROS, CuPy and the GPU",
}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names need not fit the locale
    try:
        # Like Ctrl-C, SIGTERM must end child processes and remove temporary files.
        with handling(signal.SIGTERM, signal.default_int_handler):
            args = _parser(arguments[:1]).parse_args(_with_values_joined(arguments))
            return int(args.main(args))
    except KeyboardInterrupt:
        return 130
    except ModuleNotFoundError as error:
        message = missing_library(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, DeviceError) as error:
        message = str(error)
    print(f"adaptive-odom {arguments[0]}: error: {message}", file=sys.stderr)
    return 1


def _with_values_joined(arguments: list[str]) -> list[str]:
    """Before Python 3.14, argparse takes the -3,2,0 after an option for another option."""
    joined: list[str] = []
    for argument in arguments:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and re.match(r"-\.?\d", argument):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _parser(chosen: Sequence[str]) -> argparse.ArgumentParser:
    """Only the chosen command is imported, which keeps the start quick."""
    parser = argparse.ArgumentParser(
        prog="adaptive-odom",
        description="LiDAR odometry that learns its robust kernel from every scan.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version() or 'unknown'}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # A script that abbreviates an option would break when a similar one is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name in chosen:
            module = importlib.import_module(f"adaptive_odom.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(main=module.main)
    return parser
