"""Enumeration under BIC outside the Gaussian family, against R fitting the same subsets."""

import numpy as np
import pandas as pd

import missbma as mb
from benchmarks._rscript import has_r_package, r_seconds
from benchmarks.harness import Figure, seconds
from missbma.inference.running.runner import available_cores

ROWS, TERMS = 1000, 16
R_FITS = 1024
LUNG, PRODUCTS = "Surv(time, died) ~ .", 8
GLM_FIT = f"""
x <- as.matrix(data[names(data) != "y"]); family <- binomial(); set.seed(1)
for (i in 1:{R_FITS}) glm.fit(cbind(1, x[, runif(ncol(x)) < 0.5]), data$y, family = family)
"""
COXPH_FIT = f"""
x <- 1 * as.matrix(data[setdiff(names(data), c("time", "died"))]); set.seed(1)
y <- Surv(data$time, data$died); control <- coxph.control()
for (i in 1:{R_FITS}) coxph.fit(
  x[, runif(ncol(x)) < 0.5, drop = FALSE], y, NULL, NULL, NULL, control, NULL, "efron", NULL
)
"""


def binary_table(slopes: list[float]) -> pd.DataFrame:
    """Return correlated covariates, of which the first have these slopes in a logit."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, TERMS)) + 0.5 * rng.normal(size=(ROWS, 1))
    y = x[:, : len(slopes)] @ slopes - 0.3 + rng.logistic(size=ROWS) > 0
    return pd.DataFrame(x).add_prefix("x").assign(y=1 * y)


def duration(
    formula: str, data: pd.DataFrame, family: str, cores: int = 1, search: str = "enumerate"
) -> float:
    """Time everything from the table to the fit, once it is compiled."""

    def fit() -> None:
        model = mb.BMA(formula, data, family=family, prior="bic")
        model.fit(search=search, cores=cores, random_seed=1, progressbar=False)

    fit()
    return seconds(fit)


def logit() -> list[Figure]:
    """Fit 2^16 logits, with five effects and with sixteen."""
    figures, has_r = [], has_r_package("stats")
    tables = {"5": [0.8, -0.6, 0.4, 0.25, -0.15], "16": [0.5, -0.5] * 8}
    for effects, data in zip(tables, map(binary_table, tables.values()), strict=True):
        one, name = duration("y ~ .", data, "logit"), f"Logit, {effects} of 16 terms matter"
        figures.append(Figure(f"{name}, 1,000 rows", 1e6 * one / 2**TERMS, "µs a model"))
        if has_r:
            ratio = r_seconds("stats", GLM_FIT, data) / R_FITS / (one / 2**TERMS)
            figures.append(Figure(f"{name}, against glm.fit", ratio, "times", "at least 100"))
        if effects == "5":
            if available_cores() > 1:
                gain = one / duration("y ~ .", data, "logit", cores=2)
                figures.append(Figure("On two cores", gain, "times", "at least 1.7"))
            figures.append(Figure("By MCMC", duration("y ~ .", data, "logit", 1, "mcmc"), "s"))
    return figures


def cox() -> list[Figure]:
    """Fit the 2^7 models of `lung`, where the fixed costs tell, and 2^15 with some products."""
    lung, figures, has_r = mb.load_dataset("lung").dropna(), [], has_r_package("survival")
    x = lung[["age", "ph_karno", "pat_karno", "meal_cal", "wt_loss"]].to_numpy()
    x, pairs = (x - x.mean(axis=0)) / x.std(axis=0), np.transpose(np.triu_indices(5, 1))
    wider = lung.assign(**{f"p{i}{j}": x[:, i] * x[:, j] for i, j in pairs[:PRODUCTS]})
    for data, target in ((lung, "at least 50"), (wider, "")):
        models, ours = 2 ** (data.shape[1] - 2), duration(LUNG, data, "cox")
        name = f"Cox, `lung`, {models:,} models"
        figures.append(Figure(name, 1e3 * ours, "ms"))
        if has_r:
            ratio = r_seconds("survival", COXPH_FIT, data) / R_FITS / (ours / models)
            figures.append(Figure(f"{name}, against coxph.fit", ratio, "times", target))
    return figures


def run() -> list[Figure]:
    """R fits a random sample of the subsets."""
    return logit() + cox()
