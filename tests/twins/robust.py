"""Hans et al.'s method in plain NumPy and SciPy, with their equation (5) as printed."""

import itertools

import numpy as np
import pandas as pd
from scipy import optimize, special


def simulate(rng, beta=(1, 2, 3, 4, 5), n=100, shifted=0):
    """Their section 5: covariates correlated 0.6, and `shifted` responses raised by 10."""
    x = np.sqrt(0.6) * rng.normal(size=(n, 1)) + np.sqrt(0.4) * rng.normal(size=(n, len(beta)))
    y = x @ beta + rng.normal(size=n)
    y[rng.choice(n, shifted, replace=False)] += 10
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(len(beta))]).assign(y=y)


def log_bf(x, y, theta, g, dof):
    s0, k = y @ y, x.shape[1]
    r = np.sum((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2) / s0
    shift = (np.sum((y - theta @ x.T) ** 2, axis=-1) - s0) / s0
    return (dof - k) / 2 * np.log1p(g) - dof / 2 * np.log(1 + g * r + shift)


def choose(x, y, b_rob, g, dof, log_odds):
    """Return the posterior mean, g and the step of the rule, by generic optimisers."""
    b = np.linalg.lstsq(x, y, rcond=None)[0]

    def log_posterior_odds(mean, g):
        return log_odds + log_bf(x, y, (1 + g) * mean - g * b, g, dof)

    def excess(v, g):
        return v + log_posterior_odds((1 + np.exp(v)) * b_rob, g)

    def peak(g):
        options = {"bounds": (-12, 12), "method": "bounded", "options": {"xatol": 1e-9}}
        return optimize.minimize_scalar(lambda v: -excess(v, g), **options).x

    if excess(peak(g), g) >= 0:
        return (1 + np.exp(optimize.brentq(excess, -1e4, peak(g), (g,)))) * b_rob, g, 1
    if excess(peak(g / 100), g / 100) >= 0:
        g = optimize.brentq(lambda g: excess(peak(g), g), g / 100, g)
        return (1 + np.exp(peak(g))) * b_rob, g, 2

    def miss(mean):
        return np.sum((x @ (special.expit(log_posterior_odds(mean, g / 100)) * mean - b_rob)) ** 2)

    return optimize.minimize(miss, b, method="BFGS", jac="3-point", tol=1e-10).x, g / 100, 3


def one_model(forced, x, y, count, g, log_odds):
    z, k0, n = np.column_stack([forced, x]), forced.shape[1], len(y)
    hat = z @ np.linalg.pinv(z)
    e, h = y - hat @ y, np.diag(hat)
    cook = e**2 * h / (z.shape[1] * (e @ e) / (n - z.shape[1]) * (1 - h) ** 2)
    trimmed = np.isin(np.arange(n), np.argsort(-cook)[:count])
    b_rob = np.linalg.lstsq(z[~trimmed], y[~trimmed], rcond=None)[0][k0:]
    onto = np.linalg.pinv(forced)
    xc, yc = x - forced @ onto @ x, y - forced @ onto @ y
    mean, g, step = choose(xc, yc, b_rob, g, n - k0, log_odds) if x.size else (b_rob, g, 1)
    b = np.linalg.lstsq(xc, yc, rcond=None)[0]
    theta = (1 + g) * mean - g * b
    variance = (e @ e + np.sum((xc @ (b - theta)) ** 2) / (1 + g)) / (n - k0 - 2)
    return {
        "log_weight": log_odds + log_bf(xc, yc, theta, g, n - k0),
        "forced": onto @ (y - x @ mean),
        "slopes": mean,
        "variance": variance * g / (1 + g) * np.diag(np.linalg.inv(xc.T @ xc)),
        "trimmed": trimmed,
        "cook": cook,
        "step": step,
    }


def average(forced, x, y, count, g=1.0):
    """Average under the beta-binomial(1, 1) prior. Also return the models' own results."""
    p, fits = x.shape[1], []
    for gamma in map(np.array, itertools.product([False, True], repeat=p)):
        fit = one_model(forced, x[:, gamma], y, count, g, -np.log(special.comb(p, gamma.sum())))
        mean, variance = (np.eye(p)[:, gamma] @ fit[name] for name in ("slopes", "variance"))
        fits.append(fit | {"gamma": gamma, "slopes": mean, "variance": variance + mean**2})
    prob = special.softmax([fit["log_weight"] for fit in fits])
    found = {name: prob @ np.array([fit[name] for fit in fits]) for name in fits[0]}
    return found | {"sd": np.sqrt(found["variance"] - found["slopes"] ** 2), "prob": prob}, fits


def hyper_g_n_predictions(train, test):
    """Their baseline: equally probable models, and a sum over a grid of log g."""
    centre = train.mean()
    x, y = np.hsplit((train - centre).to_numpy(), [-1])
    (n, p), y, g = x.shape, y[:, 0], np.exp(np.linspace(-20, 40, 300))
    log_prior = np.log(g) - 1.5 * np.log1p(g / n)
    slopes, log_weight = np.zeros((2**p, p)), np.zeros((2**p, len(g)))
    for i in range(2**p):
        used = np.flatnonzero(i >> np.arange(p) & 1)
        slopes[i, used] = np.linalg.lstsq(x[:, used], y, rcond=None)[0]
        r = np.sum((y - x @ slopes[i]) ** 2) / (y @ y)
        log_weight[i] = (n - 1 - len(used)) / 2 * np.log1p(g) - (n - 1) / 2 * np.log1p(g * r)
    weight = np.exp(log_weight + log_prior - log_weight.max())
    mean = weight @ (g / (1 + g)) @ slopes / weight.sum()
    return centre["y"] + (test - centre).to_numpy()[:, :-1] @ mean
