"""Prints, as JSON, all that the installed adaptive_odom offers to programs without ROS.

At a release, store that as <version>/surface.json, and the tests hold later versions to it.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json

# Modules with `__all__`, and the names that the manual and the examples use beyond those.
MODULES = {
    "adaptive_odom": [],
    "adaptive_odom.compute": [],
    "adaptive_odom.estimate": ["ImuState", "ResidualClass", "WheelState"],
    "adaptive_odom.geometry": ["Array"],
    "adaptive_odom.io.pointcloud": [],
    "adaptive_odom.io.recording": [],
    "adaptive_odom.mapping": [],
    "adaptive_odom.robust": [],
    "adaptive_odom.scan": ["Scan", "Trajectory"],
    "adaptive_odom.simulation": [],
}


def arguments_of(function):
    """Name, kind and default of each, in order."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def described(thing):
    if inspect.isfunction(thing):
        return {"arguments": arguments_of(thing)}
    if isinstance(thing, dict | tuple) and all(isinstance(key, str) for key in thing):
        return {"members": {key: {} for key in thing}}
    if not (inspect.isclass(thing) and thing.__module__.startswith("adaptive_odom")):
        return {}
    if issubclass(thing, enum.Enum):
        return {"members": {member.name: {"value": member.value} for member in thing}}
    bases = [base.__name__ for base in thing.__mro__ if base.__module__ == "builtins"]
    if issubclass(thing, Exception):
        return {"members": {base: {} for base in bases}}
    members = {name: described(m) for name, m in inspect.getmembers(thing) if name[0] != "_"}
    if dataclasses.is_dataclass(thing):
        members |= {field.name: {} for field in dataclasses.fields(thing)}
    abstract = sorted(name for name in getattr(thing, "__abstractmethods__", ()) if name[0] != "_")
    return {"arguments": arguments_of(thing), "members": members, "abstract": abstract}


def names():
    found = {}
    for path, others in MODULES.items():
        module = importlib.import_module(path)
        for name in [*getattr(module, "__all__", ()), *others]:
            found[f"{path}.{name}"] = described(getattr(module, name))
    return found


def flags():
    from adaptive_odom.cli.main import COMMANDS

    found = {}
    for command in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"adaptive_odom.cli.{command}").add_arguments(parser)
        positionals = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [f"argument {positionals.index(action) + 1}"]:
                found[f"{command} {flag}"] = {
                    "values": action.nargs,
                    "default": repr(action.default),
                    "required": action.required,
                    "choices": action.choices and sorted(action.choices),
                }
    return found


def settings():
    from adaptive_odom.config import settings_of
    from adaptive_odom.node_config import NodeConfig

    return {
        name: {"default": s.default, "bounds": s.bounds, "choices": s.choices, "live": s.live}
        for name, s in settings_of(NodeConfig).items()
    }


def surface():
    from adaptive_odom.robust import kernel_names

    parts = {"names": names(), "flags": flags(), "settings": settings(), "kernels": kernel_names()}
    return json.loads(json.dumps(parts))


if __name__ == "__main__":
    sections = []
    for title, part in surface().items():  # a line for each name, so that a diff can be read
        if isinstance(part, dict):
            lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in part.items())
            sections.append(f'"{title}": {{\n' + ",\n".join(lines) + "\n}")
        else:
            sections.append(f'"{title}": {json.dumps(part)}')
    print("{\n" + ",\n".join(sections) + "\n}")
