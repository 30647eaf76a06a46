"""The posterior under the mixed covariate model, by summing over every completion of a table.

The covariance has Jeffreys' prior, which for one number is the reference prior too.
"""

import itertools

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import log_softmax, logsumexp, softmax

LOG_G = np.linspace(-12, 25, 150)
LEVEL_SD, NUMBER_SD = 2.0, 5.0


def log_logit_evidence(x, codes, levels):
    """Integrate a logit in which every level's score is x times its own standard normals.

    Only the scores' differences count, in the span of x. Gauss-Hermite about the mode does those.
    """
    u, s, _ = np.linalg.svd(x, full_matrices=False)
    contrasts = np.linalg.svd(np.eye(levels) - 1 / levels)[0][:, :-1]
    basis = np.einsum("ia,lb->ilab", (u * s)[:, s > 1e-9], contrasts).reshape(len(x), levels, -1)
    theta, own = np.zeros(basis.shape[-1]), basis[np.arange(len(x)), codes].sum(axis=0)
    for step in range(60):
        p = softmax(basis @ theta, axis=1)
        mean = np.einsum("il,ila->ia", p, basis)
        curvature = np.einsum("il,ila,ilb->ab", p, basis, basis) - mean.T @ mean + np.eye(len(own))
        theta += np.linalg.solve(curvature, own - mean.sum(axis=0) - theta) / (1 + (step < 20))
    nodes, weights = hermegauss(15 if len(theta) < 4 else 9)
    grid = np.array([*itertools.product(range(len(nodes)), repeat=len(theta))])
    root = 1.3 * np.linalg.cholesky(np.linalg.inv(curvature))
    points = theta + nodes[grid] @ root.T
    logs = log_softmax(basis @ points.T, axis=1)[np.arange(len(x)), codes].sum(axis=0)
    logs += (np.log(weights / weights.sum())[grid] + (nodes[grid] ** 2 - points**2) / 2).sum(axis=1)
    return logsumexp(logs) + np.linalg.slogdet(root)[1]


def log_normal_evidence(w, z):
    """Return the density of z given w, whose first column is 1."""
    if not z.shape[1]:
        return 0.0
    residuals = z - w @ np.linalg.lstsq(w, z)[0]
    logs = np.linalg.slogdet(w.T @ w)[1], np.linalg.slogdet(residuals.T @ residuals)[1]
    return -(z.shape[1] * logs[0] + (len(z) - 1) * logs[1]) / 2


def log_marginal(forced, free, y, g):
    """Return log m under Zellner's prior, with this g or else the hyper-g density for a = 3."""
    x = np.hstack([forced, free])
    if np.linalg.matrix_rank(x) < x.shape[1]:
        return -np.inf
    total, rest = (((y - a @ np.linalg.lstsq(a, y)[0]) ** 2).sum() for a in (forced, x))
    dof, log_prior = len(y) - forced.shape[1], 0 if g else LOG_G - 1.5 * np.logaddexp(0, LOG_G)
    g = np.array([g]) if g else np.exp(LOG_G)
    log_m = (dof - free.shape[1]) * np.log1p(g) - dof * np.log(total + g * rest)
    return logsumexp(log_m / 2 + log_prior) - np.linalg.slogdet(forced.T @ forced)[1] / 2


def log_covariate_evidence(table, levels, missing, later, known):
    """Of a completed, standardised table whose last column is y. `known` remembers the logits."""
    scarce = missing.mean(axis=0) > 0.5
    chain = sorted(
        np.flatnonzero(levels), key=lambda j: (later[j], missing[:, j].sum(), -levels[j])
    )
    before, after = (table[:, :-1][:, (levels == 0) & (later == x)] for x in (False, True))
    ones, total = np.ones((len(table), 1)), 0.0
    effects, dummies, first = LEVEL_SD * ones, ones, ones
    for j in chain:
        codes = table[:, j].astype(int)
        numbers = [before] * int(scarce[j] or later[j]) + [table[:, -1:]] * int(later[j])
        x = np.hstack([effects, *(NUMBER_SD * z for z in numbers)])
        key = j, *sorted(map(tuple, np.column_stack([x, codes])))
        if (missing[:, j].any() or later[j] or numbers) and key not in known:
            known[key] = log_logit_evidence(x, codes, levels[j])
        total += known.get(key, 0.0)
        effects = np.hstack([effects, LEVEL_SD * np.eye(levels[j])[codes]])
        dummies = np.hstack([dummies, np.eye(levels[j])[codes, 1:]])
        first = first if numbers else dummies
    total += log_normal_evidence(first, before)
    return total + log_normal_evidence(np.hstack([dummies, before, table[:, -1:]]), after)


def log_joint(design, models, always=(), hyper_g=False, nodes=61):
    """Return every completion, and by completion and model (a tuple of terms) the log density."""
    spec, table = design.spec, np.column_stack([design.base, design.y])
    levels = np.array([len(v.levels or ()) for v in spec.variables])
    later, missing = np.array([v.auxiliary for v in spec.variables]), np.isnan(table)
    rows = ~missing[:, -1] | later.any()
    gaps, numbers = (
        np.nonzero(missing & (rows[:, None] | np.append(levels >= 0, False))),
        levels == 0,
    )
    center, scale = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    center[:-1][~numbers], scale[:-1][~numbers] = 0, 1
    grid, sizes = np.linspace(-6, 6, nodes), np.append(levels, 0)
    values = [range(sizes[j]) if sizes[j] else center[j] + scale[j] * grid for j in gaps[1]]
    cells, logs, known = np.array([*itertools.product(*values)], float), [], {}
    for completion in cells:
        table[gaps] = completion
        standardised = np.nan_to_num((table - center) / scale)
        log_prior = log_covariate_evidence(standardised, levels, missing[:, :-1], later, known)
        x, y = spec.expand(table[:, :-1])[rows], table[rows, -1]
        forced, *added = (
            x[:, [c for t in m for c in spec.terms[t].columns]] for m in [always, *models]
        )
        forced, g = np.column_stack([np.ones(len(y)), forced]), None if hyper_g else len(y)
        logs.append([log_prior + log_marginal(forced, each, y, g) for each in added])
    return cells[:, gaps[1] < len(levels)], np.array(logs)


def exact_posterior(design, always=(), hyper_g=False, max_size=99, nodes=61):
    """Under a uniform model prior, return the inclusion probabilities and each cell's moments."""
    terms = design.spec.terms
    held = [t for t, term in enumerate(terms) if term.name in always]
    free = [t for t in range(len(terms)) if t not in held]
    models = [
        chosen
        for size in range(min(len(free), max_size) + 1)
        for chosen in itertools.combinations(free, size)
        if all(set(terms[t].parents) <= {*chosen, *held} for t in chosen)
    ]
    cells, logs = log_joint(design, models, held, hyper_g, nodes)
    prob = softmax(logs)
    inclusion = prob.sum(axis=0) @ np.array([[t in model for t in free] for model in models])
    return inclusion, prob.sum(axis=1) @ cells, prob.sum(axis=1) @ cells**2
