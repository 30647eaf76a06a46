"""The posterior under the mixed covariate model, by summing over every completion of a table."""

import itertools

import numpy as np
from scipy.special import logsumexp, softmax

LOG_G = np.linspace(-12, 25, 150)


def log_logit_evidence(w, codes, levels):
    """Integrate one multinomial logit over a grid of its coefficients."""
    axis = np.linspace(-8, 8, 21 if w.shape[1] * (levels - 1) > 2 else 81)
    theta = np.stack(np.meshgrid(*[axis] * (w.shape[1] * (levels - 1)), indexing="ij"), -1)
    theta = theta.reshape(-1, w.shape[1], levels - 1)
    total = -(theta**2).sum(axis=(1, 2)) / (2 * 2.5**2)
    for pattern in np.unique(w, axis=0):
        counts = np.bincount(codes[(w == pattern).all(axis=1)], minlength=levels)
        scores = np.einsum("i,tij->tj", pattern, theta)
        total += scores @ counts[1:] - counts.sum() * np.log1p(np.exp(scores).sum(axis=1))
    return logsumexp(total)


def log_normal_evidence(w, z):
    """Return the matrix t density of z given w."""
    rows = np.eye(len(w)) + 100 * w @ w.T
    scatter = 0.1 * np.eye(z.shape[1]) + z.T @ np.linalg.solve(rows, z)
    df = len(z) + z.shape[1] + 2
    return -(z.shape[1] * np.linalg.slogdet(rows)[1] + df * np.linalg.slogdet(scatter)[1]) / 2


def log_marginal(forced, free, y, hyper_g):
    """Return log m under Zellner's prior, with g = n or the hyper-g density for a = 3."""
    x = np.hstack([forced, free])
    if np.linalg.matrix_rank(x) < x.shape[1]:
        return -np.inf
    total, rest = (((y - a @ np.linalg.lstsq(a, y)[0]) ** 2).sum() for a in (forced, x))
    g, dof = np.exp(LOG_G) if hyper_g else np.array([len(y)]), len(y) - forced.shape[1]
    log_m = (dof - free.shape[1]) * np.log1p(g) - dof * np.log(total + g * rest)
    log_prior = np.log(g) - 1.5 * np.log1p(g) if hyper_g else 0
    return logsumexp(log_m / 2 + log_prior) - np.linalg.slogdet(forced.T @ forced)[1] / 2


def exact_posterior(design, always=(), hyper_g=False, max_size=99, nodes=61):
    """Under a uniform model prior, return the inclusion probabilities and each cell's moments."""
    spec, base, seen = design.spec, design.base.copy(), ~np.isnan(design.y)
    levels = np.array([len(v.levels or ()) for v in spec.variables])
    gaps, numbers = np.nonzero(np.isnan(base)), levels == 0
    chain = sorted(np.flatnonzero(levels), key=lambda j: j in gaps[1])
    center, scale = np.nanmean(base, axis=0), np.nanstd(base, axis=0)
    grid = np.linspace(-6, 6, nodes)
    values = [range(levels[j]) if levels[j] else center[j] + scale[j] * grid for j in gaps[1]]
    held = [t for t, term in enumerate(spec.terms) if term.name in always]
    free = [t for t in range(len(spec.terms)) if t not in held]
    models = [
        chosen
        for size in range(min(len(free), max_size) + 1)
        for chosen in itertools.combinations(free, size)
        if all(set(spec.terms[t].parents) <= {*chosen, *held} for t in chosen)
    ]
    cells, weights, known = np.array([*itertools.product(*values)], float), [], {}
    for completion in cells:
        base[gaps] = completion
        w, log_prior = np.ones((len(base), 1)), 0.0
        for j in chain:
            codes = base[:, j].astype(int)
            key = j, *sorted(map(tuple, np.column_stack([w, codes])))
            if j in gaps[1] and key not in known:
                known[key] = log_logit_evidence(w, codes, levels[j])
            log_prior += known.get(key, 0.0)
            w = np.hstack([w, np.eye(levels[j])[codes, 1:]])
        log_prior += log_normal_evidence(w, ((base - center) / scale)[:, numbers])
        x, y = spec.expand(base)[seen], design.y[seen]
        forced, *added = (
            x[:, [c for t in m for c in spec.terms[t].columns]] for m in [held, *models]
        )
        forced = np.column_stack([np.ones(len(y)), forced])
        weights.append([log_prior + log_marginal(forced, each, y, hyper_g) for each in added])
    prob = softmax(weights)
    inclusion = prob.sum(axis=0) @ np.array([[t in model for t in free] for model in models])
    return inclusion, prob.sum(axis=1) @ cells, prob.sum(axis=1) @ cells**2
