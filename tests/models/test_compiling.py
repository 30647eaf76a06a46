"""After `missbma compile`, no fit needs a kernel that it did not load."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import warnings
import missbma as mb
from missbma.cli import main
from missbma.inference.numerics.cache import KernelCache
from saved.write import KINDS, SHORT, fit, table, tables

assert main(["compile"]) == 0
warnings.simplefilter("ignore")
load = KernelCache.load_overload
KernelCache.load_overload = lambda *given: print("MORE", given[:2]) or load(*given)
data = table()
for make in KINDS.values():
    tables(make(data))
for formula in ("y ~ a + group", "y ~ a + b + group", "y ~ a * b + region"):
    for search in ("enumerate", "mcmc"):
        for scheme in (mb.LinearBMA, mb.RobustBMA):
            made = fit(scheme(formula, data), search=search, **SHORT)
            made.predict(data.head(3).assign(a=[None, 1, 2], group=[None, "north", None]), "median")
            made.imputations(2)
            made.to_arviz()
fit(mb.LinearBMA("y ~ a + b", data), sampler="plain", **SHORT)
"""


@pytest.mark.slow
def test_compile_covers_every_kind_of_fit():
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "comparisons" in done.stdout
    assert "MORE" not in done.stdout
