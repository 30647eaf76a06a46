"""Selection inside PyMC, against what a PyMC user would write, on one core.

A logit with 1,000 rows, 20 correlated terms and a random intercept. The yardstick multiplies
normal slopes by `pm.Bernoulli` indicators, under PyMC's default steps. Its slopes are independent a
priori, which costs it far less than a g-prior would. A rate is the effective draws of the worst
uncertain indicator, a second of sampling after tuning. Neither side is Rao-Blackwellised, or
charged for compiling.

Then the manual's Student-t covariates on all of `ozone`: a default fit against the same graph under
PyMC's default steps, which are not charged for a summary.
"""

import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from threadpoolctl import threadpool_limits

import missbma as mb
from benchmarks.harness import Figure, seconds
from missbma.inference.numerics import mixing
from missbma.models.pymc_adapter import quietly

ROWS, TERMS, GROUPS, SCALE = 1000, 20, 20, 2.0
RUN: dict[str, Any] = {"random_seed": 1, "cores": 1, "progressbar": False}


def run() -> list[Figure]:
    """Measure both."""
    with threadpool_limits(1), quietly(), warnings.catch_warnings():
        warnings.simplefilter("ignore", mb.ConvergenceWarning)
        return _random_intercept() + _student_covariates()


def _random_intercept() -> list[Figure]:
    rng = np.random.default_rng(0)
    lags = np.abs(np.subtract.outer(range(TERMS), range(TERMS)))
    x = rng.multivariate_normal(np.zeros(TERMS), 0.8**lags, ROWS)
    group, slopes = rng.integers(GROUPS, size=ROWS), np.zeros(TERMS)
    slopes[[0, 4, 9, 14, 19]] = 0.8, -0.5, 0.35, 0.25, -0.2
    y = rng.logistic(size=ROWS) < x @ slopes + 0.7 * rng.normal(size=GROUPS)[group]

    def rate(predictor: Any, name: str, draws: int) -> float:
        with pm.Model():
            eta = predictor() + pm.Normal("a", 0, 3)
            eta += pm.HalfNormal("tau") * pm.Normal("z", shape=GROUPS)[group]
            pm.Bernoulli("y", logit_p=eta, observed=y)
            stamps: list[float] = []
            idata = pm.sample(
                draws,
                chains=2,
                callback=lambda trace, draw: stamps.append(time.perf_counter()),
                compute_convergence_checks=False,
                **RUN,
            )
        gamma, chains = idata["posterior"][name].to_numpy() * 1.0, np.reshape(stamps, (2, -1))
        uncertain = np.abs(gamma.mean(axis=(0, 1)) - 0.5) < 0.45
        return mixing.ess(gamma)[uncertain].min() / (chains[:, -1] - chains[:, -draws]).sum()

    table = pd.DataFrame(x).add_prefix("x")
    mine = rate(lambda: mb.Selection("x", ".", table, scale=SCALE), "x::gamma", 3000)
    other = rate(lambda: _indicators(x - x.mean(axis=0)), "gamma", 10_000)
    return [
        Figure("SelectionStep", mine, "effective draws/s"),
        Figure(f"Bernoulli indicators, PyMC {pm.__version__}", other, "effective draws/s"),
        Figure("SelectionStep against those", mine / other, "times", "at least 50"),
    ]


def _indicators(x: np.ndarray) -> Any:
    """Kuo and Mallick's form."""
    gamma = pm.Bernoulli("gamma", pm.Uniform("share"), shape=TERMS)
    return x @ (gamma * pm.Normal("slab", 0, SCALE, shape=TERMS))


class StudentBMA(mb.LinearBMA):
    def covariate_model(self, x: pd.DataFrame) -> tuple[Any, Any]:
        mean, sd = x.mean().to_numpy(), x.std().to_numpy()
        mu = pm.Normal("mu", mean, 3 * sd)
        spreads = pm.HalfNormal.dist(3 * sd)
        chol, _, _ = pm.LKJCholeskyCov("chol", n=len(sd), eta=1, sd_dist=spreads)
        completed = mb.fill_gaps(x)
        pm.Potential("rows", pm.logp(pm.MvStudentT.dist(nu=5, mu=mu, chol=chol), completed).sum())
        return completed, chol @ chol.T * 5 / 3


def _student_covariates() -> list[Figure]:
    model = StudentBMA("ozone ~ humidity + temp_sandburg + wind", mb.load_dataset("ozone"))

    def by_pymc(draws: int = 1000, tune: int = 500) -> None:
        with model.build_model() as graph:
            step = pm.BinaryGibbsMetropolis([graph["gamma"]])
            pm.sample(
                draws, tune=tune, chains=4, step=step, compute_convergence_checks=False, **RUN
            )

    model.fit(draws=10, tune=10, **RUN)
    by_pymc(10, 10)
    ours, theirs = seconds(lambda: model.fit(**RUN)), seconds(by_pymc, 1)
    return [
        Figure("Student-t covariates, a default fit", ours, "s"),
        Figure("Against PyMC's default steps", theirs / ours, "times"),
    ]
