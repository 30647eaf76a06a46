"""`read_table` against `pandas.read_csv`, on clean files. Each runs in a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Figure

# The memory is the peak that the first reading adds to the process, Arrow's own included.
_MEASURE = """
import re, sys, time
import pandas as pd
import missbma as mb

def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])

read = {"ours": mb.read_table, "theirs": pd.read_csv}[sys.argv[1]]
read(sys.argv[3])
before, times, peaks = peak(), [], []
for _ in range(5):
    start = time.perf_counter()
    read(sys.argv[2])
    times.append(time.perf_counter() - start)
    peaks.append(peak() - before)
print(sorted(times)[2], peaks[0])
"""


def _tables(rows: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(1)
    floats = pd.DataFrame(rng.normal(size=(rows, 10))).add_prefix("x")
    mixed = floats.iloc[:, :7].round(3).mask(rng.random((rows, 7)) < 0.05)
    mixed["age"] = rng.integers(18, 90, rows)
    mixed["sex"] = rng.choice(["female", "male"], rows)
    mixed["town"] = rng.choice(["Bern", "Genève", "St. Gallen", "Zürich"], rows)
    return {
        "numbers, factors and gaps": mixed,
        "the same with identifiers": mixed.assign(id=[f"P{i:07}" for i in range(rows)]),
        "17-digit numbers": floats,
        "answers from 1 to 5": pd.DataFrame(rng.integers(1, 6, (rows, 10))).add_prefix("q"),
    }


def _measure(who: str, path: Path, small: Path) -> np.ndarray:
    command = [sys.executable, "-c", _MEASURE, who, str(path), str(small)]
    return np.array(subprocess.check_output(command, text=True).split(), float)


def run(rows: int = 1_000_000) -> list[Figure]:
    """Compare the time and the memory. It needs Linux."""
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path, small = Path(folder, "table.csv"), Path(folder, "small.csv")
        for name, table in _tables(rows).items():
            table.to_csv(path, index=False)
            table.head(20).to_csv(small, index=False)
            ours, theirs = (_measure(who, path, small) for who in ("ours", "theirs"))
            time, memory = ours / np.maximum(theirs, 1e-9)
            figures.append(Figure(f"Time, {name}", time, "times", "at most 4"))
            figures.append(Figure(f"Memory, {name}", memory, "times", "at most 3"))
    return figures
