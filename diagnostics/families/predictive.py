"""The predictive distribution of a response that is not Gaussian."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp

from missbma.diagnostics.arguments import refusing
from missbma.diagnostics.intervals import equal_tailed
from missbma.diagnostics.linear.predictive import COLUMNS, NewRows, Predictive
from missbma.diagnostics.linear.predictor import Exponential, Predictor, Transform
from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import mixing
from missbma.inference.responses.laws.base import RowLaw
from missbma.inference.responses.laws.counts import LogLinkLaw
from missbma.inference.responses.laws.integrals import log_densities
from missbma.inference.responses.laws.ordered import OrderedLaw
from missbma.inference.responses.laws.outcome import Outcome
from missbma.inference.sweep import Draws


class LawMixture(NamedTuple):
    """The responses of `new`, given their predictors: codes of levels, counts of successes."""

    law: RowLaw
    part: Predictor
    new: NewRows

    @property
    def factor(self) -> Floats:
        """Each row's relative precision, in the families that have one."""
        return self.new.weights if self.law.weights_are_precisions else np.ones(len(self.new.base))

    def log_densities(self, y: Floats) -> Floats:
        """Return the log density of each row's y under each draw, times any weight's power."""
        (center, variance, weight), trials = np.broadcast_arrays(*self.part.law), self.new.trials
        parameters, shift = self.law.unnamed(self.part.own)
        power, draws = self.new.weights / self.factor, shift.size
        rows = (
            np.repeat(x, center.shape[-1]) for x in (y / trials, self.factor, power * trials, 0 * y)
        )
        flat = (x.reshape(draws, -1) for x in (center + shift[..., None, None], variance))
        each = log_densities(Outcome(self.law, *rows), parameters.reshape(draws, -1), *flat)  # type: ignore[arg-type]
        logs = np.asarray(logsumexp(each.reshape(center.shape), -1, weight))
        if (trials != 1).any():
            logs += power * (gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1))
        return logs

    def sample(self, rng: np.random.Generator, seed: int | None = None) -> Floats:
        """Simulate each row's response under each draw. Given a `seed`, each row starts from it."""
        eta = self.part.sample(int(rng.integers(2**31)) if seed is None else seed, seed is not None)
        parameters, shift = self.law.unnamed(self.part.own)
        y, flat = np.empty(eta.shape), parameters.reshape(shift.size, -1)
        for i, (factor, trials) in enumerate(zip(self.factor, self.new.trials, strict=True)):
            own = rng if seed is None else np.random.default_rng([seed, 4])
            if trials != 1:
                y[..., i] = own.binomial(int(trials), self.law.mean(eta[..., i], {}))
                continue
            with refusing():
                drawn = self.law.draw(flat, factor, (eta[..., i] + shift).ravel(), own)
            y[..., i] = drawn.reshape(shift.shape)
        return y


class FamilyPredictive(Predictive):
    """For each row and draw, the response's law with the row's gaps integrated out."""

    @property
    def law(self) -> RowLaw:
        """A copy of the family's, since using it changes its parameters."""
        return self.regression.outcome.take(slice(0)).law

    def table(self, new: NewRows, interval: float, kind: str = "response") -> pd.DataFrame:
        if kind == "link":
            return super().table(new, interval, kind)
        if kind == "mean":
            values = self.of_function(new, interval, _mean_of(self.law))
        else:
            values = self.by_row(new, partial(self._of_response, new, interval), len(COLUMNS), 5)
        return pd.DataFrame(values, columns=COLUMNS)

    def levels(self, new: NewRows) -> tuple[Floats, float]:
        """Return the probabilities of the levels by row, and the largest of their errors."""
        law, count = self.law, len(self.design.spec.outcomes[0].levels or (0, 1))
        each = law.probabilities if isinstance(law, OrderedLaw) else partial(_both_levels, law)

        def with_error(part: Predictor) -> Floats:
            by_draw = part.expectation(Transform(each, steep=True))
            return np.column_stack([by_draw.mean(axis=(0, 1)), mixing.mcse(by_draw).max(axis=1)])

        values = self.by_row(new, with_error, count + 1, cost=count)
        return values[:, :-1], float(values[:, -1].max(initial=0.0))

    def mixtures(
        self, new: NewRows, stride: int | None = None
    ) -> Iterator[tuple[Ints, LawMixture]]:
        for part in self.predictors(new, stride, cost=5):
            yield part.rows, LawMixture(self.law, part, new.take(part.rows))

    def _of_response(self, new: NewRows, interval: float, part: Predictor) -> Floats:
        """Take the moments by quadrature, and the bounds from simulated responses."""
        mixture = LawMixture(self.law, part, new.take(part.rows))
        law, trials, factor = mixture.law, mixture.new.trials, mixture.factor[:, None]
        means, mean, variance = part.moments(_mean_of(law))
        noise = Transform(lambda eta, own: law.variance(eta, factor, own), law.bounded)
        sd = np.sqrt(variance + part.expectation(noise).mean(axis=(0, 1)) / trials)
        y = mixture.sample(np.random.default_rng(self.seed), self.seed)
        lower, upper, error = equal_tailed(y, interval)
        if (y == np.round(y)).all():
            lower, upper = np.floor(lower), np.ceil(upper)
        if isinstance(law, OrderedLaw):
            lower, upper = (law.values[bound.astype(int)] for bound in (lower, upper))
        bounds = lower / trials, upper / trials
        return np.column_stack([mean, sd, *bounds, mixing.mcse(means), error / trials])


def _mean_of(law: RowLaw) -> Transform:
    return (Exponential if isinstance(law, LogLinkLaw) else Transform)(law.mean, law.bounded)


def _both_levels(law: RowLaw, eta: Floats, own: Draws) -> Floats:
    success = law.mean(eta, own)
    return np.stack([1 - success, success], axis=-1)
