"""A Markov chain over blocks, for more patterns than can be enumerated."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.space import Space, add_models, batches, exact_result
from missbma.inference.chains import Budget, Chains
from missbma.inference.numerics import mixing
from missbma.inference.parts import NoGaps, Response, Scores
from missbma.inference.running.runner import Runner
from missbma.inference.search.moves import Moves
from missbma.inference.search.space import model_space
from missbma.inference.sweep import Chain, Sweeps

CACHED_MODELS = 500_000
MAX_R_HAT = 1.05


@dataclass
class BlockScores(Response):
    """The maximum log likelihood of a `model`, whose terms are the blocks.

    Chains and their copies share the values that are `known`.
    """

    space: Space
    known: dict[bytes, float]
    model: bytearray

    def __deepcopy__(self, memo: Any) -> "BlockScores":
        return replace(self, model=self.model.copy())

    def clear(self) -> None:
        self.model = bytearray(len(self.model))

    def add(self, term: int) -> bool:
        self.model[term] = 1
        return True

    def remove(self, term: int) -> None:
        self.model[term] = 0

    def log_score(self) -> float:
        score = self.known.get(key := bytes(self.model))
        if score is None:
            score = float(self.space.fit(np.frombuffer(key, bool)[None]).log_likelihood[0])
            if len(self.known) >= CACHED_MODELS:
                self.known.clear()
            self.known[key] = score
        return score


class BlockMoves(Moves):
    """Also proposes to reverse every block.

    The reversal crosses between trusting and distrusting a group of patterns that agree with each
    other but not with the complete cases, which single changes rarely do.
    """

    def update(self, scores: Scores, rng: np.random.Generator) -> None:
        super().update(scores, rng)
        # Half the time, or two equally heavy models would merely alternate.
        if rng.random() < 0.5:
            self.flips[:] = range(len(self.flips))
            gain = self.propose(scores, len(self.gamma))
            self.settle(scores, gain > math.log(1.0 - rng.random()))


def _start(scores: BlockScores, log_c: float, rng: np.random.Generator) -> Chain:
    """Spread the chains between few blocks and many, so that R-hat can see a second mode."""
    blocks, cost = len(scores.model), scores.space.ranks * log_c / 2
    space = model_space([1] * blocks, np.zeros(blocks + 1), blocks, -cost)
    search = BlockMoves.start(space, rng.random(blocks) < rng.beta(0.5, 0.5), np.zeros((0, 0)))
    return Chain(replace(scores), NoGaps.of(), search)


def search_blocks(
    space: Space, log_c: float, budget: Budget, runner: Runner, rng: np.random.Generator
) -> BlockResult:
    """Average the models that the chains visit. Block probabilities are Rao-Blackwellised."""
    sampler = Sweeps(partial(_start, BlockScores(space, {}, bytearray(len(space.ranks))), log_c))
    chains = Chains(sampler, budget, runner, rng, averaged=("inclusion",))
    chains.sample(lambda run: float(mixing.mcse(run["inclusion"]).max()))
    visits, chances = chains["gamma"] > 0, chains["inclusion"]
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
