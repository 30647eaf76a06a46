"""Runs a peer in R on the same table."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd


def has_r_package(package: str) -> bool:
    """Tell whether R can load a package. If not, say that its comparison is skipped."""
    command = ["Rscript", "-e", f"library({package})"]
    if shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode:
        return True
    print(f"Skipping the comparison with {package}: it or R is not installed.", file=sys.stderr)
    return False


def r_table(package: str, name: str) -> pd.DataFrame:
    """Return a data set of an R package."""
    with tempfile.TemporaryDirectory() as folder:
        code = f'write.csv({package}::{name}, "data.csv", row.names = FALSE)'
        subprocess.run(["Rscript", "-e", code], cwd=folder, check=True)
        return pd.read_csv(Path(folder, "data.csv"))


def r_seconds(package: str, code: str, data: pd.DataFrame) -> float:
    """Return the wall time of R `code`, which sees the table as `data`. Start-up is not timed."""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"), index=False, na_rep="NA")
        Path(folder, "peer.R").write_text(
            f"suppressMessages(library({package}))\n"
            'data <- read.csv("data.csv", stringsAsFactors = TRUE)\n'
            f'cat(system.time({{\n{code}\n}})[["elapsed"]], file = "seconds")\n'
        )
        subprocess.run(["Rscript", "peer.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return float(Path(folder, "seconds").read_text())
