"""Adds or drops a mostly missing term, with its gaps integrated out.

Given the filled gaps a search hardly ever moves such a term. While it is out, they are filled
without regard to y and dilute its effect. While it is in, they are filled to fit y and confirm it.

Here each gap has a few options, with weights w that ignore y. To add the term, slopes b are drawn
from q, a least-squares fit to the gaps' means, and each gap then takes an option with probability
t, proportional to w times the normal likelihood of y under b. To drop it, b is drawn from h, the
same fit to the filled gaps, and the options by w. The Metropolis-Hastings ratio of an addition is

    (posterior with the term / posterior without) (h(b) / q(b)) prod w / t

The product over the gaps replaces their likelihood by its sum over the options. The posteriors are
the response's own, so a poor fit lowers only how often a jump is accepted.

References
----------
Green (1995), Reversible jump Markov chain Monte Carlo computation and Bayesian model determination.
"""

import math
from collections.abc import Sequence

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.linalg import copy
from missbma.inference.numerics.simd import WIDTH
from missbma.inference.numerics.structs import State
from missbma.inference.parts import CellOptions, Covariates, MostlyMissing, Response
from missbma.inference.search.jump_proposals import Tilting, WorkingFit
from missbma.inference.search.space import ModelSpace
from missbma.inference.search.subset import Subset

_MOST_TRIES = 6
_REMEMBERED = 0.99


class Jumps(State):
    """It holds no variable of the chain.

    Attributes
    ----------
    terms, variables, rivals, plain
        By jump: its term; the mostly missing variable; by term, 1 for each other term that is made
        from that variable, which must be out; and 1 if its columns are `CellOptions.plain`.
    forced, columns
        The table's columns in every model, and room for those of the working fits.
    tilting, filled
        The proposals q and t, and the fit h.
    tuning, tried, accepted
        The sweeps of tuning that are left, and by jump how it fared in the latest.
    """

    terms: Ints
    variables: Ints
    rivals: Ints
    plain: Ints
    forced: int
    columns: Ints
    tilting: Tilting
    filled: WorkingFit
    tuning: int
    tried: Floats
    accepted: Floats

    @classmethod
    def of(
        cls, scarce: Sequence[MostlyMissing], space: ModelSpace, forced: int, tune: int
    ) -> "Jumps | None":
        """Plan a jump for the first term of each variable that no forced column is made from."""
        scarce = [each for each in scarce if len(each.columns) and each.columns.min() >= forced]
        if not scarce:
            return None
        rivals = np.zeros((len(scarce), space.terms), np.int64)
        for own, each in zip(rivals, scarce, strict=True):
            own[np.searchsorted(space.starts, each.columns - forced, side="right") - 1] = 1
        terms, size = rivals.argmax(axis=1), forced + space.starts[-1] + 1
        rivals[range(len(terms)), terms] = 0
        columns = [forced + np.arange(*space.starts[term : term + 2]) for term in terms]
        plain = [np.isin(own, each.plain).all() for own, each in zip(columns, scarce, strict=True)]
        gaps = max(each.gaps for each in scarce) + WIDTH
        options = max(each.options for each in scarce)
        shape = options, max(map(len, columns)), WIDTH if all(plain) else gaps
        return cls(
            terms,
            np.array([each.variable for each in scarce]),
            rivals,
            np.array(plain, np.int64),
            forced,
            np.arange(size),
            Tilting.of(CellOptions.of(gaps, options, shape), size),
            WorkingFit(np.zeros((size, size)), 1.0),
            tune,
            *np.zeros((2, len(terms))),
        )

    @kernel
    def update(
        self, response: Response, covariates: Covariates, search: Subset, rng: np.random.Generator
    ) -> None:
        """Propose about one jump in four, and each of those that tuning saw succeed several times.

        The response is conditioned on the table throughout.
        """
        count = len(self.terms)
        for jump in range(count):
            succeeds = self.accepted[jump] > 0.002 * self.tried[jump] + 1.0
            tries = _MOST_TRIES if succeeds else int(rng.random() * count < 1 + count // 4)
            free = tries > 0
            if free:
                search.load(response)
            for term in range(len(search.gamma)):
                free &= not (self.rivals[jump, term] and search.gamma[term])
            if free and not search.space.has_children(self.terms[jump], search.gamma):
                self._try(jump, tries, response, covariates, search, rng)
            if self.tuning > 0:  # The first sweeps are no guide.
                self.tried[jump] *= _REMEMBERED
                self.accepted[jump] *= _REMEMBERED
        self.tuning -= 1

    def _try(
        self,
        jump: int,
        tries: int,
        response: Response,
        covariates: Covariates,
        search: Subset,
        rng: np.random.Generator,
    ) -> None:
        """Make several proposals, which share their options and q."""
        term, options = self.terms[jump], self.tilting.options
        columns = self.columns[: self._list_columns(search, term)]
        first, options.plain = len(columns) - 1 - search.space.width(term), self.plain[jump]
        covariates.list_options(self.variables[jump], columns[first:-1], options)
        self.tilting.fit(covariates.table, columns, first)
        for _ in range(tries):
            accepted = self._jump(jump, columns, response, covariates, search, rng)
            search.load(response)
            if self.tuning > 0:
                self.tried[jump] += 1.0
                self.accepted[jump] += accepted

    def _jump(
        self,
        jump: int,
        columns: Ints,
        response: Response,
        covariates: Covariates,
        search: Subset,
        rng: np.random.Generator,
    ) -> bool:
        term, tilting, products = self.terms[jump], self.tilting, covariates.table.cross_products
        options, slopes, rows = tilting.options, tilting.slopes, products[0, 0]
        adding, log_with = search.gamma[term] == 0, search.log_posterior(response)
        if not adding:
            search.remove(response, term)
        log_without, log_ratio = search.log_posterior(response), 0.0
        if adding:
            tilting.averaged.draw(slopes, rng)
            log_ratio = tilting.tilt(rows, adding, rng)
            self._refill(jump, response, covariates)
            search.load(response)
            log_with = search.log_posterior(response) if search.add(response, term) else -math.inf
        self.filled.gather(products, columns, tilting.averaged.first)
        self.filled.factorise(rows)
        if not adding:
            self.filled.draw(slopes, rng)
            log_ratio = tilting.tilt(rows, adding, rng)
        log_ratio += self.filled.log_density(slopes) - tilting.averaged.log_density(slopes)
        log_ratio += log_with - log_without
        accepted = math.log(1.0 - rng.random()) < (log_ratio if adding else -log_ratio)
        search.gamma[term] = accepted == adding
        if accepted and not adding:
            tilting.forget(rng)
        elif adding and not accepted:
            copy(options.chosen, options.held)
        if accepted != adding:
            self._refill(jump, response, covariates)
        if accepted:
            copy(options.held, options.chosen)
        return accepted

    def _refill(self, jump: int, response: Response, covariates: Covariates) -> None:
        covariates.take_options(self.variables[jump], self.tilting.options)
        response.condition(covariates.table)

    def _list_columns(self, search: Subset, term: int) -> int:
        """List the model's other columns, then the term's, then y. Return how many they are."""
        count, starts = self.forced, search.space.starts
        for other in range(len(search.gamma) + 1):
            if other == len(search.gamma) or (search.gamma[other] and other != term):
                own = term if other == len(search.gamma) else other
                for column in range(starts[own], starts[own + 1]):
                    self.columns[count] = self.forced + column
                    count += 1
        self.columns[count] = -1
        return count + 1
