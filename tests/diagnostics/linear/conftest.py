"""Fits with made-up posteriors, so that the tables are tested apart from any sampler."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from missbma.data.design import build_design
from missbma.diagnostics.linear.fit import LinearFit
from missbma.inference.selection.result import Coefficients, Inclusion, ModelPosterior, Ranking


def made_up(formula, data, prob, always=(), exact=False):
    """Independent terms of probability `prob`, whose coefficients are N(2, 1) when included."""
    rng, prob, shape = np.random.default_rng(0), np.array(prob, float), (2, 1000)
    design = build_design(formula, data)
    free = np.array([term.name not in always for term in design.spec.terms], bool)
    widths = np.array([len(term.columns) for term in design.spec.terms], int)
    every = np.ones(len(free))
    every[free] = prob
    held = rng.random((*shape, len(free))) < every
    gamma, share = held[..., free], np.repeat(every, widths)
    draws = {
        "intercept": rng.normal(size=shape),
        "beta": np.repeat(held, widths, axis=2) * rng.normal(2, 1, (*shape, len(share))),
        "sigma": rng.gamma(5, size=shape),
        "gamma": gamma.astype(np.int8),
        "inclusion": prob * np.ones(gamma.shape) if exact else 0.9 * prob + 0.1 * gamma,
        "model_size": gamma.sum(axis=2),
    }
    strides = {}
    if cells := design.covariates.isna().to_numpy().sum():
        p = design.covariates.shape[1]
        draws["x_missing"] = rng.normal(size=(*shape, cells))
        draws["x_mean"] = rng.normal(size=(*shape, p))
        draws["x_cov"], strides["x_cov"] = rng.normal(size=(2, 100, p, p)), 10
    models, counts = np.unique(np.concatenate(gamma), axis=0, return_counts=True)
    order = np.argsort(-counts)
    with np.errstate(divide="ignore"):
        log_odds = np.log(prob) - np.log1p(-prob)
    ones, error = np.ones(len(prob)), 0.0 if exact else 0.004
    selection = ModelPosterior(
        Inclusion(prob, log_odds, error * ones, (np.inf if exact else 900) * ones, ones),
        Ranking(models[order], counts[order] / 2000, np.full(len(order), error)),
        np.bincount(draws["model_size"].ravel(), minlength=len(prob) + 1) / 2000,
        Coefficients(
            np.r_[0, 2 * share],
            np.diag(np.r_[1, 5 * share - 4 * share**2]),
            np.full(len(share) + 1, error),
        ),
        draws,
        strides,
    )
    sizes = np.full(len(prob) + 1, 1 / (len(prob) + 1))
    facts = {"Prior": "unit-information"}
    return LinearFit(design, None, selection, always, ones / 4, sizes, facts, (), (), seed=7)


@pytest.fixture
def make_fit():
    yield made_up
    plt.close("all")


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 5)), columns=["y", "a", "b", "c", "unused"])
    data["g"] = list("uvw") * 10
    data.index = [f"p{i}" for i in range(30)]
    data.loc["p0", "y"] = data.loc["p3", "c"] = data.loc["p5", "a"] = data["unused"] = np.nan
    return data
