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
from missbma.inference.numerics.linalg import cholesky, dot
from missbma.inference.numerics.structs import State, zeros
from missbma.inference.numerics.variates import categorical
from missbma.inference.parts import CellOptions, CompletedTable, Covariates, MostlyMissing, Response
from missbma.inference.search.space import ModelSpace
from missbma.inference.search.subset import Subset

_WIDER = 1.25
"""How much wider q is than its fit, so that no likely b is seldom proposed."""
_RIDGE = 1e-6


class WorkingFit(State):
    """Least squares of y on `size` columns, of which the term's start at `first`.

    `upper` is the Cholesky factor of their cross-products and y's, and `sd` that of the errors.
    """

    upper: Floats
    spread: float
    first: int = 0
    size: int = 0
    sd: float = 1.0

    @kernel
    def gather(self, cross_products: Floats, columns: Ints, first: int) -> None:
        """Take these columns' cross-products. The last column is y."""
        self.first, self.size = first, len(columns) - 1
        for i in range(len(columns)):
            for j in range(len(columns)):
                self.upper[i, j] = cross_products[columns[i], columns[j]]
            self.upper[i, i] += _RIDGE * cross_products[0, 0]

    def factorise(self, rows: float) -> None:
        """Fit."""
        cholesky(self.upper, self.size + 1, self.size + 1)
        self.sd = self.upper[self.size, self.size] / math.sqrt(rows)

    @kernel
    def draw(self, slopes: Floats, rng: np.random.Generator) -> None:
        """Draw the term's slopes."""
        for i in range(self.size - 1, self.first - 1, -1):
            self.substitute(slopes, i, self.spread * self.sd * rng.standard_normal())

    def substitute(self, slopes: Floats, i: int, noise: float) -> None:
        """Solve for slope i, given the later ones."""
        row, later = self.upper[i], slice(i + 1, self.size)
        slopes[i] = (row[self.size] + noise - dot(row[later], slopes[later])) / row[i]

    @kernel
    def log_density(self, slopes: Floats) -> float:
        """Return that of `draw`, up to a constant."""
        total, sd = 0.0, self.spread * self.sd
        for i in range(self.first, self.size):
            row = self.upper[i]
            noise = (dot(row[i : self.size], slopes[i : self.size]) - row[self.size]) / sd
            total += math.log(row[i] / sd) - 0.5 * noise * noise
        return total


class Jumps(State):
    """It holds no variable of the chain.

    Attributes
    ----------
    terms, variables, rivals
        By jump: its term; the mostly missing variable; and, by term, 1 for each other term that is
        made from that variable. A jump waits until those are out.
    forced, columns
        The table's columns in every model, and room for those of the working fits.
    averaged, filled
        The fits q and h.
    slopes, row, tilted
        Room for b after the other coefficients, for a row, and for a gap's probabilities t.
    """

    terms: Ints
    variables: Ints
    rivals: Ints
    forced: int
    columns: Ints
    options: CellOptions
    averaged: WorkingFit
    filled: WorkingFit
    slopes: Floats
    row: Floats
    tilted: Floats

    @classmethod
    def of(cls, scarce: Sequence[MostlyMissing], space: ModelSpace, forced: int) -> "Jumps | None":
        """Plan a jump for the first term of each variable that no forced column is made from."""
        scarce = [each for each in scarce if len(each.columns) and each.columns.min() >= forced]
        if not scarce:
            return None
        rivals = np.zeros((len(scarce), space.terms), np.int64)
        for own, each in zip(rivals, scarce, strict=True):
            own[np.searchsorted(space.starts, each.columns - forced, side="right") - 1] = 1
        terms, size = rivals.argmax(axis=1), forced + space.starts[-1] + 1
        rivals[range(len(terms)), terms] = 0
        gaps, options = max(each.gaps for each in scarce), max(each.options for each in scarce)
        return cls(
            terms,
            np.array([each.variable for each in scarce]),
            rivals,
            forced,
            np.arange(size),
            CellOptions.of(gaps, options, np.diff(space.starts)[terms].max()),
            WorkingFit(np.zeros((size, size)), _WIDER),
            WorkingFit(np.zeros((size, size)), 1.0),
            **zeros(slopes=size, row=size, tilted=options),
        )

    @kernel
    def update(
        self, response: Response, covariates: Covariates, search: Subset, rng: np.random.Generator
    ) -> None:
        """Propose about one jump in four. The response is conditioned on the table throughout."""
        for _ in range(1 + len(self.terms) // 4):
            jump, free = int(rng.random() * len(self.terms)), True
            search.load(response)
            for term in range(len(search.gamma)):
                free &= not (self.rivals[jump, term] and search.gamma[term])
            if free and not search.space.has_children(self.terms[jump], search.gamma):
                self._jump(jump, response, covariates, search, rng)

    def _jump(
        self,
        jump: int,
        response: Response,
        covariates: Covariates,
        search: Subset,
        rng: np.random.Generator,
    ) -> None:
        term, options, table = self.terms[jump], self.options, covariates.table
        adding, log_with = search.gamma[term] == 0, search.log_posterior(response)
        if not adding:
            search.remove(response, term)
        log_without = search.log_posterior(response)
        columns = self.columns[: self._list_columns(search, term)]
        first = len(columns) - 1 - search.space.width(term)
        covariates.list_options(self.variables[jump], columns[first:-1], options)
        self._fit_averaged(table, columns, first)
        log_ratio = 0.0
        if adding:
            self.averaged.draw(self.slopes, rng)
            log_ratio = self._tilt(table, columns, adding, rng)
            self._refill(jump, response, covariates)
            search.load(response)
            log_with = search.log_posterior(response) if search.add(response, term) else -math.inf
        self.filled.gather(table.cross_products, columns, first)
        self.filled.factorise(table.cross_products[0, 0])
        if not adding:
            self.filled.draw(self.slopes, rng)
            log_ratio = self._tilt(table, columns, adding, rng)
        log_ratio += self.filled.log_density(self.slopes) - self.averaged.log_density(self.slopes)
        log_ratio += log_with - log_without
        accepted = math.log(1.0 - rng.random()) < (log_ratio if adding else -log_ratio)
        search.gamma[term] = accepted == adding
        if accepted != adding:
            for i in range(options.gaps):
                weights = options.weights[i, : options.each]
                options.chosen[i] = options.held[i] if adding else categorical(weights, 1.0, rng)
            self._refill(jump, response, covariates)

    def _refill(self, jump: int, response: Response, covariates: Covariates) -> None:
        covariates.take_options(self.variables[jump], self.options)
        response.condition(covariates.table)

    def _list_columns(self, search: Subset, term: int) -> int:
        """List the model's columns, then the term's, then y. Return how many they are."""
        count, starts = self.forced, search.space.starts
        for other in range(len(search.gamma) + 1):
            if other == len(search.gamma) or search.gamma[other]:
                own = term if other == len(search.gamma) else other
                for column in range(starts[own], starts[own + 1]):
                    self.columns[count] = self.forced + column
                    count += 1
        self.columns[count] = -1
        return count + 1

    @kernel
    def _fit_averaged(self, table: CompletedTable, columns: Ints, first: int) -> None:
        """Fit q, to a table that is the same whichever options the gaps hold."""
        options, fit, row = self.options, self.averaged, self.row[: len(columns)]
        fit.gather(table.cross_products, columns, first)
        for i in range(options.gaps):
            for j in range(len(row)):
                row[j] = table.rows[options.row[i], columns[j]]
            for j in range(first, len(row) - 1):
                change = -row[j]
                for k in range(options.each):
                    change += options.weights[i, k] * options.columns[i, k, j - first]
                # As column j goes to its mean, so do its products with the row as it then stands.
                for other in range(len(row)):
                    fit.upper[min(j, other), max(j, other)] += change * row[other]
                row[j] += change
                fit.upper[j, j] += change * row[j]
        fit.factorise(table.cross_products[0, 0])

    @kernel
    def _tilt(
        self, table: CompletedTable, columns: Ints, choose: bool, rng: np.random.Generator
    ) -> float:
        """Return the log of the product of w / t, after drawing the options by t if `choose`."""
        options, fit, tilted = self.options, self.averaged, self.tilted[: self.options.each]
        own, total = self.slopes[fit.first : fit.size], 0.0
        for j in range(fit.first - 1, -1, -1):
            fit.substitute(self.slopes, j, 0.0)
        precision = 1.0 / self._error_variance(own, table.cross_products[0, 0])
        for i in range(options.gaps):
            row, weights, largest = table.rows[options.row[i]], options.weights[i], -math.inf
            residual, mass = row[-1], 0.0
            for j in range(fit.first):
                residual -= self.slopes[j] * row[columns[j]]
            for k in range(len(tilted)):
                error = residual - dot(own, options.columns[i, k])
                tilted[k] = -0.5 * precision * error * error if weights[k] else -math.inf
                largest = max(largest, tilted[k])
            for k in range(len(tilted)):
                tilted[k] = weights[k] * math.exp(tilted[k] - largest)
                mass += tilted[k]
            k = options.chosen[i] = categorical(tilted, mass, rng) if choose else options.held[i]
            total += math.log(weights[k] * mass / tilted[k])
        return total

    def _error_variance(self, slopes: Floats, rows: float) -> float:
        """Take from q's residual variance what the gaps' spread about their means explains."""
        options, explained = self.options, 0.0
        for i in range(options.gaps):
            mean = 0.0
            for k in range(options.each):
                effect = dot(slopes, options.columns[i, k])
                mean += options.weights[i, k] * effect
                explained += options.weights[i, k] * effect * effect
            explained -= mean * mean
        return max(self.averaged.sd**2 - explained / rows, 0.2 * self.averaged.sd**2)
