"""Makes quiet fits of `BMA`, and compares two within their Monte Carlo errors."""

import numpy as np

import missbma as mb


def fit(formula, data, seed=1, run=None, **options):
    run = {"cores": 1} | (run or {})
    return mb.BMA(formula, data, **options).fit(random_seed=seed, progressbar=False, **run)


def assert_agree(one, two):
    pairs = [(one.inclusion(), two.inclusion(), "prob")]
    pairs += [(one.coefficients(), two.coefficients(), "mean")]
    for first, second, name in pairs:
        allowed = 4.5 * np.hypot(first["mcse"], second["mcse"].to_numpy()) + 1e-6
        assert (abs(first[name] - second[name].to_numpy()) <= allowed).all(), f"{first}\n{second}"
