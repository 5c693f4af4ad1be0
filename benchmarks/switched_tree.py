"""A copy of the source in which an environment variable throws the switches."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from pathlib import Path

from benchmarks.releases import ROOT, built_once
from benchmarks.store import STORE, digest_of
from benchmarks.switches import SWITCHES

VARIABLE = "ADAPTIVE_ODOM_SWITCHED_OFF"  # a bit for each switch
IN_CPP = f"""#include <cstdlib>
#ifndef SWITCHED_OFF
static const long switched_off = std::atol(std::getenv("{VARIABLE}"));
#define SWITCHED_OFF(bit) (switched_off >> bit & 1)
#endif
"""
IN_PYTHON = f'int(__import__("os").environ["{VARIABLE}"])'


def environment(off: Iterable[str]) -> dict[str, str]:
    return {VARIABLE: str(sum(1 << list(SWITCHES).index(name) for name in off))}


def switched_sources(package: Path) -> dict[str, str]:
    texts: dict[str, str] = {}
    for bit, (name, (file, expression, other)) in enumerate(SWITCHES.items()):
        text = texts.get(file) or (package / file).read_text(encoding="utf-8")
        if expression not in text:
            raise ValueError(f"{file} has changed: adapt '{name}' in benchmarks/switches.py")
        if file.endswith(".py"):
            choice = f"(({other}) if {IN_PYTHON} >> {bit} & 1 else ({expression}))"
        else:
            choice = f"(SWITCHED_OFF({bit}) ? ({other}) : ({expression}))"
        texts[file] = text.replace(expression, choice)
    return {file: IN_CPP * (not file.endswith(".py")) + text for file, text in texts.items()}


def switched_tree() -> Path:
    """The C++ is built anew only when it has changed."""
    package = ROOT / "adaptive_odom"
    sources = switched_sources(package)

    def copy_into(tree: Path) -> None:
        unbuilt = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(package, tree / package.name, ignore=unbuilt, dirs_exist_ok=True)
        for file, text in sources.items():
            (tree / package.name / file).write_text(text, encoding="utf-8")

    def lay_out(tree: Path) -> None:
        copy_into(tree)
        for name in ("setup.py", "package.xml", "README.md"):
            shutil.copy(ROOT / name, tree)

    switches = Path(__file__).with_name("switches.py").read_bytes()
    key = digest_of(package, kinds=("*.so",), more=switches)[:20]
    tree = built_once(STORE / "switched" / key, lay_out)
    python = digest_of(package, kinds=("*.py",))
    if not (mark := tree / "python").exists() or mark.read_text() != python:
        copy_into(tree)
        mark.write_text(python)
    return tree
