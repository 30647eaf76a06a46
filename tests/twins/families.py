"""Selection for any family on a complete table, by importance sampling of each model's evidence.

The densities are SciPy's, and the parameters have coordinates of their own.
"""

from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

NAMES = (
    *("student", "logit", "probit", "poisson", "negative-binomial", "gamma"),
    *("ordered-logit", "ordered-probit", "cox"),
)


def draw_table(family, n=120, seed=0, effects=(0.5, 0.25)):
    """Numbers a, b and z, a factor f, weights w, an offset o, y, and for Cox the event e."""
    rng = np.random.default_rng(seed)
    a, b, z = rng.normal(size=(3, n))
    b += 0.5 * a
    eta = effects[0] * a + effects[1] * b
    y = {
        "gaussian": lambda: eta + rng.normal(size=n),
        "student": lambda: eta + rng.standard_t(4, n),
        "logit": lambda: 1 * (eta + rng.logistic(size=n) > 0),
        "probit": lambda: 1 * (eta + rng.normal(size=n) > 0),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "negative-binomial": lambda: rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n)),
        "gamma": lambda: np.exp(eta) * rng.gamma(1.5, 1, n),
        "ordered-logit": lambda: np.digitize(eta + rng.logistic(size=n), [-1, 0, 1.5]),
        "ordered-probit": lambda: np.digitize(eta + rng.normal(size=n), [-0.5, 0.7]),
        "cox": lambda: np.ceil(5 * rng.exponential(np.exp(-eta))),
    }[family]()
    others = {"w": rng.uniform(0.3, 3, n), "o": rng.normal(0, 0.3, n), "e": rng.random(n) < 0.8}
    f = rng.choice(list("uvw"), n)
    return pd.DataFrame({"y": y, "a": a, "b": b, "z": a + z, "f": f} | others)


def left_side(family):
    return "Surv(y, e)" if family == "cox" else "y"


def log_densities(family, y, eta, own, w=1.0):
    """By draw and row. `own` holds the family's parameters by name, each with a last axis."""
    if family == "student":
        return stats.t.logpdf(y, own["nu"], eta, own["sigma"] / np.sqrt(w))
    if family == "gamma":
        return stats.gamma.logpdf(y, own["shape"] * w, scale=np.exp(eta) / (own["shape"] * w))
    if family == "poisson":
        return w * stats.poisson.logpmf(y, np.exp(eta))
    if family == "negative-binomial":
        return w * stats.nbinom.logpmf(y, own["theta"], 1 / (1 + np.exp(eta) / own["theta"]))
    cdf = special.expit if family.endswith("logit") else special.ndtr
    if family.startswith("ordered"):
        edges = np.pad(own["thresholds"], [(0, 0), (1, 1)], constant_values=(-np.inf, np.inf))
        y = np.asarray(y, int)
        return w * np.log(np.maximum(cdf(edges[:, y + 1] - eta) - cdf(edges[:, y] - eta), 1e-300))
    return w * np.log(np.maximum(cdf(np.where(y == 1, eta, -eta)), 1e-300))


def efron(time, event, eta, w):
    total, risk = (w * event * eta).sum(axis=-1), w * np.exp(eta)
    for t in np.unique(time[event]):
        tied = event & (time == t)
        at_risk, dying = risk[:, time >= t].sum(axis=1), risk[:, tied].sum(axis=1)
        for gone in np.arange(tied.sum()) / tied.sum():
            total = total - w[tied].mean() * np.log(at_risk - gone * dying)
    return total


class Twin:
    """Under unit information and a uniform prior on models, with weights and an offset."""

    def __init__(self, family, table):
        self.family, self.y, self.event = family, table.y.to_numpy(), table.e.to_numpy()
        self.w, self.offset = (table.w / table.w.mean()).to_numpy(), table.o.to_numpy()
        self.x = table[["a", "b"]].to_numpy()
        self.x = self.x - self.w @ self.x / len(table)
        counts = {"student": 2, "gamma": 1, "negative-binomial": 1}
        self.extra = self.y.max() - 1 if family.startswith("ordered") else counts.get(family, 0)
        self.first = self.extra + (family != "cox")
        self.c = self._c()

    def own(self, point):
        """The named parameters, and their log prior in these coordinates."""
        positive = np.exp(point[:, : self.extra])
        if self.family == "student":
            unit = 1.5 * stats.median_abs_deviation(self.y - self.offset)
            prior = stats.halfcauchy.logpdf(positive[:, 0], scale=unit)
            prior += stats.gamma.logpdf(positive[:, 1], 2, scale=10) + point[:, :2].sum(axis=1)
            return {"sigma": positive[:, :1], "nu": 2 + positive[:, 1:]}, prior
        if self.family == "gamma":
            return {"shape": positive}, stats.norm.logpdf(point[:, 0], 0, 5)
        if self.family == "negative-binomial":
            return {"theta": positive**-2}, stats.halfcauchy.logpdf(positive[:, 0]) + point[:, 0]
        span, inner = positive.sum(axis=1), max(self.extra - 1, 0)
        prior = (
            stats.expon.logpdf(span, scale=10)
            + np.log(positive).sum(axis=1)
            - special.xlogy(inner, span)
        )
        return {"thresholds": np.insert(positive.cumsum(axis=1), 0, 0, axis=1)}, prior

    def log_likelihood(self, point, x, shift=0.0):
        eta = self.offset + shift + point[:, self.first :] @ x.T
        if self.family == "cox":
            return efron(self.y, self.event, eta, self.w)
        eta = eta + point[:, self.extra, None]
        return log_densities(self.family, self.y, eta, self.own(point)[0], self.w).sum(axis=1)

    def log_posterior(self, point, x):
        own, prior = self.own(point)
        c = own["sigma"][:, 0] ** 2 if self.family == "student" else self.c
        v, beta = (x.T * self.w) @ x / len(x), point[:, self.first :]
        prior = prior + (np.linalg.slogdet(v)[1] - len(v) * np.log(2 * np.pi * c)) / 2
        return self.log_likelihood(point, x) + prior - ((beta @ v) * beta).sum(axis=1) / (2 * c)

    def _c(self):
        if self.family in ("cox", "student"):
            return len(self.y) / (self.w @ self.event)
        none, start = self.x[:, :0], np.zeros(self.first)
        top = optimize.minimize(lambda p: -self.log_likelihood(p[None], none)[0], start).x[None]
        own, eta = self.own(top)[0], self.offset + top[0, -1]
        if self.family == "gamma":
            return 1 / own["shape"].item()
        if self.family == "negative-binomial":
            return 1 / np.mean(self.w / (np.exp(-eta) + 1 / own["theta"].item()))
        if self.family == "probit":
            return 1 / np.mean(
                self.w * stats.norm.pdf(eta) ** 2 / (special.ndtr(eta) * special.ndtr(-eta))
            )
        low, middle, high = (self.log_likelihood(top, none, h)[0] for h in (-1e-3, 0, 1e-3))
        return len(self.y) * 1e-6 / (2 * middle - low - high)

    def solve(self, draws=6000):
        """Return the inclusion probabilities and the averaged slopes of a and b."""
        models, logs, means = np.array(list(product([False, True], repeat=2))), [], []
        for model in models:
            log, mean = self._evidence(self.x[:, model], draws)
            logs.append(log)
            means.append(np.zeros(2))
            means[-1][model] = mean
        prob = special.softmax(logs)
        return prob @ models, prob @ np.array(means)

    def _evidence(self, x, draws):
        size = self.first + x.shape[1]
        if not size:
            return self.log_posterior(np.zeros((1, 0)), x)[0], []
        top = optimize.minimize(lambda p: -self.log_posterior(p[None], x)[0], np.zeros(size))
        center, spread, rng = top.x, top.hess_inv, np.random.default_rng(0)
        for count in (draws // 4, draws):
            proposal = stats.multivariate_t(center, spread, 8)
            points = proposal.rvs(count, rng).reshape(count, size)
            logs = self.log_posterior(points, x) - proposal.logpdf(points)
            weights = special.softmax(logs)
            center, spread = weights @ points, np.cov(points.T, aweights=weights)
        return special.logsumexp(logs) - np.log(draws), center[self.first :]
