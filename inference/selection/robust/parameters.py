"""Draws of the parameters given draws of the model, and the rows' influence along the way."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import mixing
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.coefficients import draws_for_user
from missbma.inference.responses.robust.response import RobustTable, Rule, posteriors
from missbma.inference.running.runner import Runner
from missbma.inference.selection.summaries import distinct_models

_BLOCKS = 50


class Influence(NamedTuple):
    """By row with a response: the probability of being trimmed, and the mean Cook's distance."""

    prob: Floats
    mcse: Floats
    cooks_distance: Floats
    mcse_distance: Floats


def draw_parameters(
    regression: Regression,
    rule: Rule,
    gamma: Ints,
    cells: Floats | None,
    runner: Runner,
    rng: np.random.Generator,
) -> tuple[dict[str, Floats], Influence]:
    """Return draws on the user's scale for the models `gamma`, shaped (chain, draw, term).

    A chain is cut into consecutive blocks: one for each of its imputations, if there are `cells`.
    """
    chains, length = gamma.shape[:2]
    blocks = min(_BLOCKS, length) if cells is None else cells.shape[1]
    tasks = (
        (
            RobustTable.of(regression, rule, None if cells is None else cells[c, i]),
            part,
            rng.spawn(1)[0],
        )
        for c in range(chains)
        for i, part in enumerate(np.array_split(gamma[c], blocks))
    )
    runner.stage("Drawing coefficients", chains * blocks)
    parts, by_row = [], []
    for records, means in runner.map(_draw_block, tasks):
        parts += records
        by_row.append(means)
        runner.advance()
    draws = {}
    for name in parts[0]:
        flat = np.concatenate([part[name] for part in parts])
        draws[name] = flat.reshape(chains, length, *flat.shape[1:])
    sizes = [len(part) for part in np.array_split(gamma[0], blocks)] * chains
    prob, distance = np.average(by_row, axis=0, weights=sizes)
    errors = mixing.mcse(np.reshape(by_row, (chains, blocks, 2, -1)))
    # Here g varies with the model, whatever the regression's own prior says.
    draws = draws_for_user(replace(regression, g=None), draws)
    return draws | {"gamma": gamma.astype(np.int8)}, Influence(prob, errors[0], distance, errors[1])


def _draw_block(
    task: tuple[RobustTable, Ints, np.random.Generator],
) -> tuple[list[dict[str, Floats]], Floats]:
    table, gamma, rng = task
    n = table.columns.shape[1]
    records, totals = [], np.zeros((2, n))
    for part in np.split(gamma, range(table.batch, len(gamma), table.batch)):
        models, (which,) = distinct_models(part[None])
        fits = posteriors(table, models)
        sigma = np.sqrt(fits.squares[which] / rng.chisquare(n - table.k0, len(which)))
        mean = fits.mean[which]
        noise = np.einsum("dij,dj->di", fits.root[which], rng.standard_normal(mean.shape))
        records.append(
            {
                "expected": mean,
                "coefficients": mean + sigma[:, None] * noise,
                "sigma": sigma,
                "g": fits.g[which],
                "log_weight": fits.log_weight[which],
            }
        )
        totals += np.bincount(which) @ np.stack([fits.trimmed, fits.distance])
    return records, totals / len(gamma)
