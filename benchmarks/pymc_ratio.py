"""The ozone fit, against PyMC's default samplers on the same graph, each on one core.

Both sets of draws are Rao-Blackwellised. A sampler's rate is the effective draws of its worst
inclusion probability per second. The compiled sampler is charged for its whole fit; PyMC only for
the draws that it keeps, and not for compiling, tuning or the Rao-Blackwell layer.
"""

import subprocess
import sys
import time
import warnings
from typing import Any

import pymc as pm
from threadpoolctl import threadpool_limits

import missbma as mb
from benchmarks.harness import Figure, seconds
from missbma.models.pymc_adapter import quietly

FORMULA = "ozone ~ ."
TOLERANCE = 0.005
RUN: dict[str, Any] = {"random_seed": 1, "cores": 1, "progressbar": False}


def run(draws: int = 400, tune: int = 200) -> list[Figure]:
    """Measure both samplers, PyMC by two chains of the given length."""
    model = mb.LinearBMA(FORMULA, mb.load_dataset("ozone"))
    with threadpool_limits(1):
        ours = model.fit(tolerance=TOLERANCE, **RUN).inclusion()  # Also compiles the kernels.
        our_time = seconds(lambda: model.fit(tolerance=TOLERANCE, **RUN))
        theirs, their_time = _sample_with_pymc(model, draws, tune)
    our_rate, their_rate = ours["ess"].min() / our_time, theirs["ess"].min() / their_time
    needed = their_time * (theirs["mcse"].max() / TOLERANCE) ** 2
    command = [sys.executable, "-m", "missbma", "select", "ozone", "--formula", FORMULA]
    process = seconds(lambda: subprocess.run(command, check=True, capture_output=True))
    return [
        Figure("Compiled sampler", our_rate, "effective draws/s"),
        Figure(f"PyMC {pm.__version__}", their_rate, "effective draws/s"),
        Figure("Compiled sampler against PyMC", our_rate / their_rate, "times", "at least 100"),
        Figure("Largest error of the fit", ours["mcse"].max(), "", f"at most {TOLERANCE}"),
        Figure("Warm fit", our_time, "s", "about 1"),
        Figure(f"PyMC to an error of {TOLERANCE}, extrapolated", needed, "s"),
        Figure("`missbma select ozone`, whole process", process, "s", "a few"),
    ]


def _sample_with_pymc(model: mb.LinearBMA, draws: int, tune: int) -> tuple[Any, float]:
    """Return the inclusion table, and the seconds spent on the draws that were kept."""
    stamps: dict[int, list[float]] = {}

    def stamp(trace: Any, draw: Any) -> None:
        stamps.setdefault(draw.chain, []).append(time.perf_counter())

    with model.build_model() as graph, quietly():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        step = pm.BinaryGibbsMetropolis([graph["gamma"]])  # In place of SelectionStep.
        idata = pm.sample(draws, tune=tune, chains=2, step=step, callback=stamp, **RUN)
        fit = mb.summarize(idata, model)
    return fit.inclusion(), sum(times[-1] - times[-draws - 1] for times in stamps.values())
