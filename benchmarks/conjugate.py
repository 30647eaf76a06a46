"""Block averaging under the conjugate prior on `chile`, against the same call in NumPy alone."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.harness import Figure

BASELINE = "8f9d2cd"
"""A commit whose kernels are plain NumPy."""
CALLS = {
    "multinomial": "vote ~ statusquo + sex + log(income)",
    "logit": "vote ~ .",
}
SCRIPT = """
import sys, time, warnings
import missbma as mb

warnings.simplefilter("ignore")
family, formula, repeats = sys.argv[1:]
data, run = mb.load_dataset("chile"), {"random_seed": 1, "cores": 1, "progressbar": False}
if family == "logit":
    data["vote"] = data.vote.astype(object).where(data.vote.isin(["Y", "N"]))
tables = mb.impute(data, 2, **run)
for _ in range(int(repeats)):
    start = time.process_time()
    mb.BlockBAML(formula, data, tables, family=family, prior=mb.Conjugate(0.05)).fit(**run)
print((time.process_time() - start) / 2)
"""


def export_baseline(folder: Path) -> bool:
    """Put that commit's package in a folder, if the repository's history is there."""
    parts = ["api", "data", "diagnostics", "inference", "models"]
    try:
        command = ["git", "archive", BASELINE, *parts]
        done = subprocess.run(
            command, cwd=Path(__file__).parents[1], capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        print(f"Skipping the comparison with {BASELINE}: git cannot export it.", file=sys.stderr)
        return False
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder, filter="data")
    (folder / "api").rename(folder / "missbma")
    for part in parts[1:]:
        (folder / part).rename(folder / "missbma" / part)
    return True


def per_imputation(family: str, repeats: int, **variables: str) -> float:
    """Return the CPU time of the last of some fits, in a process of their own."""
    command = [sys.executable, "-c", SCRIPT, family, CALLS[family], str(repeats)]
    done = subprocess.run(command, capture_output=True, check=True, env=os.environ | variables)
    return float(done.stdout)


def run() -> list[Figure]:
    """Time the four votes, and yes against no. The baseline has nothing to compile."""
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        has_baseline = export_baseline(Path(folder))
        for family, formula in CALLS.items():
            ours, name = per_imputation(family, 2), f"Conjugate(0.05), {family}"
            figures.append(Figure(f"{name}, `{formula}`", ours, "s an imputation"))
            if has_baseline:
                ratio = per_imputation(family, 1, PYTHONPATH=folder) / ours
                figures.append(Figure(f"{name}, against {BASELINE}", ratio, "times", "at least 10"))
    return figures
