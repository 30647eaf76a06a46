"""Finds, runs and prints the benchmarks. Each is a module here with ``run() -> list[Figure]``."""

import argparse
import importlib
import pkgutil
import platform
import re
import statistics
import time
import traceback
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from missbma import __version__
from missbma.inference.running.runner import available_cores


class Figure(NamedTuple):
    """One measurement. `target` is in words, such as "at least 100", and empty for context."""

    name: str
    value: float
    unit: str
    target: str = ""


def seconds(action: Callable[[], object], repeats: int = 3) -> float:
    """Return the median wall time of `action`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def table(figures: Sequence[Figure]) -> str:
    """Lay the figures out in Markdown."""
    lines = ["| Figure | Value | Unit | Target |", "|---|---:|---|---|"]
    for name, value, unit, target in figures:
        number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        lines.append(f"| {name} | {number} | {unit} | {target} |")
    return "\n".join(lines)


def machine() -> str:
    """Name the hardware and the versions that the figures belong to."""
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text() if details.exists() else "")
    processor = named[1] if named else platform.processor() or platform.machine()
    packages = ["numpy", "scipy", "numba", "pandas", "pymc", "arviz"]
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    return (
        f"{processor}, {available_cores()} cores, {platform.system()} {platform.machine()}.\n"
        f"missbma {__version__}, Python {platform.python_version()}, {versions}."
    )


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the named benchmarks, or all of them."""
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    known = [name for name in modules if name != "harness" and not name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default, all")
    names = parser.parse_args(arguments).names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"no benchmark {unknown[0]!r}. Choose from {', '.join(known)}.")
    print(f"{machine()}\n", flush=True)
    failed = []
    for name in names:
        try:
            report = table(importlib.import_module(f"benchmarks.{name}").run())
        except Exception as error:
            traceback.print_exc()
            report = f"Failed: {error!r}"
            failed.append(name)
        print(f"## {name}\n\n{report}\n", flush=True)
    if failed:
        raise SystemExit(f"Failed: {', '.join(failed)}.")
