"""The one sampler: a Gibbs sweep over a response, its covariates and a search.

Its state is a `Chain` of those three parts, each of which holds its own variables. `parts` says
what they ask of each other, and `chains` when to stop.

References
----------
Tanner and Wong (1987), The calculation of posterior distributions by data augmentation.
García-Donato, Castellanos, Cabras, Quirós and Forte, Model uncertainty and missing data: an
objective Bayesian perspective.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.parts import Covariates, Response, Search

Draws: TypeAlias = dict[str, Floats]


@kernel
def sweep(
    response: Response, covariates: Covariates, search: Search, jumps: Any, rng: np.random.Generator
) -> None:
    """Update every variable once."""
    covariates.impute(response, rng)
    response.condition(covariates.table)
    if jumps is not None:
        jumps.update(response, covariates, search, rng)
    search.update(response, rng)
    response.draw_parameters(rng)
    covariates.draw_parameters(response, rng)


class Chain(NamedTuple):
    """The state of one Markov chain, and any `search.jumps.Jumps` that move two parts at once."""

    response: Response
    covariates: Covariates
    search: Search
    jumps: Any = None

    def run(
        self,
        draws: int,
        thin: int,
        rng: np.random.Generator,
        before: Callable[[int], None] | None = None,
    ) -> Draws:
        """Make `draws * thin` sweeps, and return every part's records of each `thin`.

        `before` is called with the number of each draw, and may change the parts.
        """
        response, covariates, search = traces = [part.empty_trace(draws) for part in self[:3]]
        count = 1 if before else int(draws)
        for first in range(0, draws, count):
            if before:
                before(first)
            _run(*self, response, covariates, search, first, first + count, int(thin), rng)
        return {name: x for trace in traces for name, x in trace.as_dict().items()}


@dataclass(frozen=True)
class Sweeps:
    """A sampler for `Chains`. `convert` may rename and rescale what a chain records."""

    start: Callable[[np.random.Generator], Chain]
    convert: Callable[[Draws], Draws] = dict

    def advance(self, state: Chain, draws: int, thin: int, rng: np.random.Generator) -> Draws:
        """Run a chain on."""
        return self.convert(state.run(draws, thin, rng))


@kernel
def _run(
    response: Response,
    covariates: Covariates,
    search: Search,
    jumps: Any,
    response_trace: Any,
    covariate_trace: Any,
    search_trace: Any,
    first: int,
    last: int,
    thin: int,
    rng: np.random.Generator,
) -> None:
    for draw in range(first, last):
        for _ in range(thin):
            sweep(response, covariates, search, jumps, rng)
            response.record(response_trace, draw, 1.0 / thin)
            search.record(search_trace, draw, 1.0 / thin)
        covariates.record(covariate_trace, draw, 1.0)
