"""The grand model of Dardanoni et al., with Z written out, fitted without any code of ours."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special, stats

import missbma as mb
from missbma.models.families.base import Family, IndexFamily

PATTERNS = ("a", "b", "a+b")
MODELS = list(product([False, True], repeat=len(PATTERNS)))


class Cloglog(IndexFamily):
    response = "binary"

    def inverse_link(self, eta):
        return -np.expm1(-np.exp(eta))

    def variance(self, mean):
        return mean * (1 - mean)

    def log_density(self, y, eta):
        return np.where(y == 1, np.log(self.inverse_link(eta)), -np.exp(eta))


class Exponential(Family):
    def mean(self, theta, x, offset=0.0):
        return np.exp(theta @ x.T + offset)

    def log_likelihood(self, theta, sample):
        mean = self.mean(theta, sample.x, sample.offset)
        return -(np.log(mean) + sample.y / mean).sum(axis=-1)

    def derivatives(self, theta, sample):
        mean = self.mean(theta, sample.x, sample.offset)
        return (sample.y / mean - 1) @ sample.x, sample.x.T @ sample.x


KINDS = {
    "gaussian": {},
    "several": {"formula": "y + w ~ a + b"},
    "poisson": {"family": "poisson", "offset": "log(years)"},
    "logit": {"family": "logit"},
    "probit": {"family": "probit"},
    "ordered-logit": {"family": "ordered-logit"},
    "ordered-probit": {"family": "ordered-probit"},
    "multinomial": {"family": "multinomial"},
    "conditional-logit": {"family": "conditional-logit", "case": "person"},
    "cloglog": {"family": Cloglog()},
    "exponential": {"family": Exponential()},
}
GLMS = {
    "poisson": sm.families.Poisson(),
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "cloglog": sm.families.Binomial(sm.families.links.CLogLog()),
    "exponential": sm.families.Gamma(sm.families.links.Log()),
}


class Twin(NamedTuple):
    values: np.ndarray
    covariance: np.ndarray
    log_likelihood: float
    parameters: int


@cache
def tables(kind, cases=420):
    """Return a table with gaps, and its poor imputation with each case's `pattern`."""
    rng = np.random.default_rng(6)
    choice = kind == "conditional-logit"
    person = rng.permutation(np.repeat(range(cases), rng.integers(2, 6, cases) if choice else 1))
    a, b, noise = rng.normal(size=(3, len(person)))
    eta, years = 0.6 * a - 0.4 * b, rng.uniform(1, 3, len(person))
    table = pd.DataFrame({"a": a + 5, "b": 3 * b, "years": years, "person": person})
    utility = pd.Series(eta + rng.gumbel(size=len(eta)))
    table["y"] = {
        "gaussian": eta + noise,
        "several": eta + noise,
        "poisson": rng.poisson(years * np.exp(eta)),
        "exponential": rng.exponential(np.exp(eta)),
        "conditional-logit": utility == utility.groupby(person).transform("max"),
    }.get(kind, np.digitize(eta + 1.5 * noise, [0] if kind in GLMS else [-0.7, 0.7]))
    table["w"] = 10 * (0.3 * b + noise + rng.normal(size=len(eta)))
    pattern = rng.choice(4, cases, p=[0.45, 0.22, 0.18, 0.15])[person]
    gaps, filled = table.copy(), table.assign(pattern=pattern)
    for bit, column in enumerate("ab"):
        # A case loses `a` in its first row and `b` in its last, so only their union is a+b.
        lost = (pattern >> bit & 1 == 1) & ~table.person.duplicated(["first", "last"][bit])
        gaps.loc[lost, column] = np.nan
        filled.loc[lost, column] += table[column].std() * rng.normal(0.2, 0.5, lost.sum())
    return gaps, filled


def block_model(kind, gaps=None, filled=None, **options):
    if gaps is None:
        gaps, filled = tables(kind)
    options = {"formula": "y ~ a + b"} | KINDS[kind] | options
    return mb.BlockBAML(options.pop("formula"), gaps, filled[gaps.columns], **options)


@cache
def grand_fit(kind, model):
    return twin_fit(kind, tables(kind)[1], model)


def twin_fit(kind, table, model=()):
    """Fit [W Z], where Z repeats W in the rows of each pattern that `model` gives a block."""
    member = [np.ones(len(table)), *(table.pattern == j + 1 for j in np.flatnonzero(model))]
    member, y = np.column_stack(member), table.y.to_numpy(float)
    w = table[["a", "b"]].to_numpy()
    if kind.startswith("ordered"):
        return _ordered(special.ndtr if "probit" in kind else special.expit, w, member, y)
    if kind != "conditional-logit":
        w = sm.add_constant(w)
    x, k = np.hstack([w * own[:, None] for own in member.T]), w.shape[1]
    if kind == "conditional-logit":
        return _conditional(x, y, pd.factorize(table.person)[0], k)
    if kind in ("gaussian", "several"):
        return _normal(x, table[["y", "w"] if kind == "several" else ["y"]].to_numpy(), k)
    if kind == "multinomial":
        fit = sm.MNLogit(y, x).fit(disp=0)
        focus = np.r_[:k, x.shape[1] : x.shape[1] + k]
        return _focus(fit.params.ravel("F"), fit.cov_params(), fit.llf, focus)
    offset = np.log(table.years.to_numpy()) if kind == "poisson" else None
    fit = sm.GLM(y, x, GLMS[kind], offset=offset).fit(tol=1e-13, scale=1.0)
    return _focus(fit.params, fit.cov_params(), fit.llf, np.arange(k))


def _focus(values, covariance, log_likelihood, focus):
    return Twin(values[focus], covariance[np.ix_(focus, focus)], log_likelihood, len(values))


def _normal(x, y, k):
    """Generalised least squares on the stacked equations."""
    (n, q), rank = y.shape, np.linalg.matrix_rank(x)
    x = x[:, :rank]  # Only the last block may lack rank.
    residual = np.column_stack([sm.OLS(column, x).fit().resid for column in y.T])
    cross = residual.T @ residual
    whiten = np.linalg.inv(np.linalg.cholesky(cross / (n - rank)))
    fit = sm.OLS((y @ whiten.T).ravel("F"), np.kron(whiten, x)).fit()
    height = stats.multivariate_normal(cov=cross / n).logpdf(residual).sum()
    focus = (x.shape[1] * np.arange(q)[:, None] + np.arange(k)).ravel()
    twin = _focus(fit.params, fit.normalized_cov_params, height, focus)
    return twin._replace(parameters=q * rank)


def _ordered(cdf, w, member, y):
    def probabilities(theta):
        own = member @ theta.reshape(member.shape[1], -1)
        below = cdf(own[:, 2:] - (own[:, :2] * w).sum(axis=1, keepdims=True))
        return np.diff(below, prepend=0, append=1).ravel()

    start = np.pad([0, 0, -0.5, 0.5], (0, 4 * member.shape[1] - 4))
    return _categorical(probabilities, (y[:, None] == np.arange(3)).ravel(), start, 4)


def _conditional(x, y, person, k):
    def probabilities(theta):
        odds = np.exp(x @ theta)
        return odds / np.bincount(person, odds)[person]

    return _categorical(probabilities, y == 1, np.zeros(x.shape[1]), k)


def _categorical(probabilities, seen, start, k):
    """Solve the likelihood equations from the outcomes' probabilities alone."""

    def slopes(theta):
        steps = 1e-6 * np.eye(len(theta))
        return np.array([probabilities(theta + h) - probabilities(theta - h) for h in steps]) / 2e-6

    def information(theta):
        jacobian = slopes(theta)
        return jacobian / probabilities(theta) @ jacobian.T

    def score(theta):
        return slopes(theta) @ (seen / probabilities(theta))

    theta = optimize.fixed_point(
        lambda theta: theta + np.linalg.solve(information(theta), score(theta)),
        start,
        xtol=1e-6,
        method="iteration",
    )
    height = np.log(probabilities(theta)[seen]).sum()
    return _focus(theta, np.linalg.inv(information(theta)), height, np.arange(k))
