"""Gibbs sampling over blocks, for more patterns than can be enumerated.

Blocks have no parents, limits or neighbours, and their scores come from fits in NumPy. The general
`Moves` would have to run interpreted here, which takes 15 times as long as this loop.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.prior import BlockPrior
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.space import Space, add_models, batches, exact_result
from missbma.inference.chains import Budget, Chains
from missbma.inference.numerics import mixing
from missbma.inference.running.runner import Runner

CACHED_MODELS = 500_000
MAX_R_HAT = 1.05


class BlockGibbs:
    """Redraws each block in turn, then proposes to reverse them all.

    The reversal crosses between trusting and distrusting a group of patterns that agree with each
    other but not with the complete cases, which single changes rarely do.
    """

    def __init__(self, space: Space, log_c: float, prior: BlockPrior) -> None:
        self._space, self._cost, self._prior = space, space.ranks * log_c / 2, prior
        self._weights: dict[bytes, float] = {}

    def start(self, rng: np.random.Generator) -> Bools:
        """Spread the chains between few blocks and many, so that R-hat can see a second mode."""
        return rng.random(len(self._cost)) < rng.beta(0.5, 0.5)

    def advance(
        self, state: Bools, draws: int, thin: int, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Record the model, and each block's mean probability given the others."""
        models, chances = np.empty((draws, len(state)), bool), np.zeros((draws, len(state)))
        for draw in range(draws):
            for _ in range(thin):
                chances[draw] += self._sweep(state, rng) / thin
            models[draw] = state
        return {"model": models, "chance": chances}

    def _sweep(self, model: Bools, rng: np.random.Generator) -> Floats:
        here, log_odds = self._log_weight(model), np.empty(len(model))
        for j, threshold in enumerate(rng.logistic(size=len(model)).tolist()):
            model[j] = added = not model[j]
            there = self._log_weight(model)
            log_odds[j] = there - here if added else here - there
            if there - here > threshold:
                here = there
            else:
                model[j] = not added
        # Half the time, or two equally heavy models would merely alternate.
        if rng.random() < 0.5 and self._log_weight(~model) - here > -rng.exponential():
            model[:] = ~model
        return expit(log_odds)

    def _log_weight(self, model: Bools) -> float:
        key = model.tobytes()
        weight = self._weights.get(key)
        if weight is None:
            weight = float(self._space.fit(model[None]).log_likelihood[0] - self._cost @ model)
            weight += float(self._prior.log(model))
            if len(self._weights) >= CACHED_MODELS:
                self._weights.clear()
            self._weights[key] = weight
        return weight


def search_blocks(
    space: Space,
    log_c: float,
    budget: Budget,
    runner: Runner,
    rng: np.random.Generator,
    prior: BlockPrior | None = None,
) -> BlockResult:
    """Average the models that the chains visit. Block probabilities are Rao-Blackwellised."""
    sampler = BlockGibbs(space, log_c, prior or BlockPrior.uniform(len(space.ranks)))
    chains = Chains(sampler, budget, runner, rng, averaged=("chance",))
    chains.sample(lambda run: float(mixing.mcse(run["chance"]).max()))
    visits, chances = chains["model"], chains["chance"]
    models, which, counts = np.unique(
        np.concatenate(list(visits)), axis=0, return_inverse=True, return_counts=True
    )
    which, pieces = which.reshape(visits.shape[:2]), list(batches(np.arange(len(models))))
    average, means = None, []
    runner.stage("Fitting models", len(pieces))
    for piece, fits in zip(pieces, runner.map(space.fit, batches(models)), strict=True):
        average = add_models(average, models[piece], np.log(counts[piece]), fits)
        means.append(fits.means)
        runner.advance()
    assert average is not None
    listed, errors = (
        np.argsort(-counts, kind="stable")[: len(average.best_prob)],
        mixing.mcse(chances),
    )
    return replace(
        exact_result(space, average, "MCMC over blocks"),
        prob_mcse=np.concatenate([mixing.mcse(which[..., None] == p) for p in batches(listed)]),
        mcse=mixing.mcse(np.concatenate(means)[which]),
        block_prob=np.minimum(chances.mean(axis=(0, 1)), 1),
        block_mcse=errors,
        warnings=_doubts(chances, errors, budget),
    )


def _doubts(chances: Floats, errors: Floats, budget: Budget) -> tuple[str, ...]:
    # A probability that hardly moves has an R-hat that means nothing.
    moving = chances.std(axis=(0, 1)) > 0.01
    if moving.any() and (mixing.r_hat(chances[..., moving]) > MAX_R_HAT).any():
        return (
            f"The chains over blocks disagree (R-hat above {MAX_R_HAT}). Raise draws and tune, or "
            "pass search='enumerate'.",
        )
    if budget.draws is None and errors.max() > budget.tolerance:
        return ("The search over blocks stopped short of the tolerance. See the mcse of blocks().",)
    return ()
