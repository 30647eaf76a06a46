"""Simulated studies with values missing at random, whose true coefficients are known."""

import numpy as np
import pandas as pd
from scipy.special import expit

import missbma as mb
from missbma.models.options import collect_doubts


def study(kind, rng, n=200):
    """Return a table with gaps, its formula, and the true coefficients."""
    z = rng.normal(size=n)
    x = 0.5 * z + rng.normal(size=n)
    if kind == "binary":
        x = 1.0 * (rng.random(n) < expit(z))
    if kind == "count":
        x = 1.0 * rng.poisson(np.exp(0.5 + 0.3 * z))
    product = kind == "interaction"
    y = 1 + 0.5 * x + 0.5 * z + product * x * z + rng.normal(size=n)
    # Whether x is seen depends on y, so the complete rows alone are biased.
    hide_y = rng.random(n) < 0.2
    hide_x = ~hide_y & (rng.random(n) < expit((y - y.mean()) / y.std() - 0.5))
    table = pd.DataFrame(
        {"y": np.where(hide_y, np.nan, y), "x": np.where(hide_x, np.nan, x), "z": z}
    )
    return table, "y ~ x * z" if product else "y ~ x + z", np.array([1, 0.5, 0.5, 1][: 3 + product])


def pooled_regression(table, formula, method, seed, m=12):
    with collect_doubts():
        done = mb.impute(
            table, m, formula=formula, method=method, random_seed=seed, cores=1
        ).completions
    estimates, covariances = [], []
    for x, y in zip(done.x(), done.y(), strict=True):
        x = np.column_stack([np.ones(len(y)), x])
        beta, squares, *_ = np.linalg.lstsq(x, y, rcond=None)
        estimates.append(beta)
        covariances.append(squares[0] / (len(y) - len(beta)) * np.linalg.inv(x.T @ x))
    return mb.pool(estimates, covariances, len(table))


def calibration(kind, method, runs):
    """Return each coefficient's coverage and bias."""
    rng, covered, errors = np.random.default_rng(0), [], []
    for seed in range(runs):
        table, formula, truth = study(kind, rng)
        pooled = pooled_regression(table, formula, method, seed)
        covered.append((pooled["lower"] < truth) & (truth < pooled["upper"]))
        errors.append(pooled["mean"] - truth)
    return np.mean(covered, axis=0), np.mean(errors, axis=0)
