"""Whole processes: the import, first and later fits, and how soon Ctrl-C ends a long run."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks._long_runs import RUNS
from benchmarks.harness import Figure, seconds

MAIN_JOB = ["-m", "missbma", "select", "ozone", "--formula", "ozone ~ ."]
WITH_FACTORS = ["-m", "missbma", "select", "chile", "--formula", "statusquo ~ ."]
FAMILIES = {
    "logit": ["-m", "missbma", "select", "pima", "--formula", "type ~ .", "--family", "logit"],
    "Cox": ["-m", "missbma", "select", "lung", "--formula", "Surv(time, died) ~ ."],
}


def _python(*arguments: str, **variables: str) -> None:
    command, environment = [sys.executable, *arguments], os.environ | variables
    subprocess.run(command, check=True, capture_output=True, env=environment)


def first_time(*arguments: str, after: Sequence[str] = ()) -> float:
    """Time a process that starts with no compiled code, or with only that of one job."""
    with tempfile.TemporaryDirectory() as empty:
        if after:
            _python(*after, NUMBA_CACHE_DIR=empty)
        return seconds(lambda: _python(*arguments, NUMBA_CACHE_DIR=empty), 1)


def seconds_to_stop(name: str, after: float) -> float:
    """Time a process from SIGINT to its exit, which waits for the tasks on its threads."""
    command = [sys.executable, "-m", "benchmarks._long_runs", name]
    root = Path(__file__).parents[1]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        process.stdout.readline()
        time.sleep(after)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        said = process.stdout.read()
    if "interrupted" not in said:
        raise RuntimeError(f"{name} ended before it was interrupted.")
    return time.perf_counter() - began


def run(after: float = 3.0) -> list[Figure]:
    """Interrupt each run `after` seconds."""
    _python("-m", "missbma", "compile")
    importing = seconds(lambda: _python("-c", "import missbma"))
    gaussian = first_time(*MAIN_JOB)
    return [
        Figure("`import missbma`, whole process", importing, "s", "under 1"),
        Figure("The README's main job", seconds(lambda: _python(*MAIN_JOB)), "s", "under 5"),
        Figure("The same with an empty cache", gaussian, "s"),
        *(
            Figure(
                f"A first {name} fit against that", first_time(*job) / gaussian, "x", "at most 1"
            )
            for name, job in FAMILIES.items()
        ),
        Figure(
            "A first logit fit after it",
            first_time(*FAMILIES["logit"], after=MAIN_JOB) / gaussian,
            "x",
            "at most 1",
        ),
        Figure("Incomplete factors with an empty cache", first_time(*WITH_FACTORS), "s"),
        Figure("`missbma compile`", first_time("-m", "missbma", "compile"), "s"),
        *(
            Figure(f"From Ctrl-C to exit: {name}", seconds_to_stop(name, after), "s", "about 1")
            for name in RUNS
        ),
    ]
