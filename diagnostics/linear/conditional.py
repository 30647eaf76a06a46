"""A linear fit's coefficients, also given that a term is in, and what two terms do together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from warnings import warn

import numpy as np
import pandas as pd

from missbma.data.errors import listing
from missbma.diagnostics.arguments import refusing
from missbma.diagnostics.convergence import ConvergenceWarning
from missbma.diagnostics.intervals import equal_tailed
from missbma.diagnostics.linear.tables import LinearTables
from missbma.inference.arrays import Floats
from missbma.inference.chains import Budget
from missbma.inference.numerics import mixing
from missbma.inference.regression import Regression
from missbma.inference.running.runner import Runner
from missbma.inference.search.moves import Moves
from missbma.inference.selection import joint, solve
from missbma.inference.selection.result import ModelPosterior

ENOUGH_DRAWS = 200
"""With fewer draws that hold a term, its posterior is computed again with the term forced in."""

_FEWEST_DRAWS = 20
_MEASURED = 1e-8
"""Above this probability, an enumeration's moments can be divided by it."""
_CERTAIN = 1e4
"""The log prior odds that force a term in."""
_ENUMERATED_AGAIN = 2**22
_AGAIN = Budget(draws=500, tune=200, chains=2)


class Included(NamedTuple):
    """One coefficient among the models that hold it: `draws` by chain, and its moments."""

    draws: Floats
    mean: float
    sd: float
    mcse: float


@dataclass(frozen=True, repr=False, eq=False)
class LinearConditionals(LinearTables):
    """The methods of a `LinearFit` that condition on a term."""

    def coefficients(
        self, interval: float = 0.95, *, exponentiate: bool = False, given_included: bool = False
    ) -> pd.DataFrame:
        """Coefficients averaged over models, counting 0 in the models that leave them out.

        Parameters
        ----------
        interval
            The probability of the equal-tailed credible interval.
        exponentiate
            Give ratios, such as odds ratios: `mean` and the bounds are exponentiated, so that
            `mean` is a geometric mean, and `sd` and the errors are multiplied by it.
        given_included
            Describe each slope among the models that hold its term. If few draws do, the term is
            forced in and the posterior computed again, which takes a moment.

        Returns
        -------
        DataFrame
            `Intercept`, then by column: `mean`, `sd`, `lower`, `upper`, the mean's error `mcse`
            and the larger of the bounds' errors, `mcse_interval`. The bounds come from draws,
            even where the mean is exact.
        """
        draws = self.selection.draws
        # One at a time, because `beta` alone may have been thinned.
        parts = [equal_tailed(np.atleast_3d(draws[v]), interval) for v in ("intercept", "beta")]
        lower, upper, error = np.concatenate(parts, axis=1)
        mcse = self.selection.coefficients.mcse.copy()
        table = self._moments().assign(lower=lower, upper=upper, mcse=mcse, mcse_interval=error)
        if given_included:
            table = self._given_included(table, interval)
        if exponentiate:
            with np.errstate(over="ignore", invalid="ignore"):
                table[["mean", "lower", "upper"]] = np.exp(table[["mean", "lower", "upper"]])
                scales = table[["mean", "mean", "upper"]].to_numpy()
                errors = table[["sd", "mcse", "mcse_interval"]]
                table[errors.columns] = np.where(errors > 0, errors * scales, 0.0)
        return table

    def joint_inclusion(self, *, mcse: bool = False) -> pd.DataFrame:
        """Term by term, the probability that both are in the model.

        Two terms stand in for each other if that is below the product of their own probabilities,
        which are on the diagonal, and complement each other if it is above.

        Parameters
        ----------
        mcse
            Give the Monte Carlo errors instead. The largest is in ``attrs["mcse"]`` either way.
        """
        own, names = self.inclusion(), pd.Index(self._terms, name="term")
        free, p, error = (
            names.isin(self._free_terms),
            own["prob"].to_numpy(),
            own["mcse"].to_numpy(),
        )
        prob, errors = np.outer(p, p), np.outer(error, p) + np.outer(p, error)
        prob[np.ix_(free, free)], errors[np.ix_(free, free)] = self._joint
        table = pd.DataFrame(errors if mcse else prob, names, names.rename(None))
        table.attrs["mcse"] = float(errors.max(initial=0))
        return table

    @cached_property
    def _joint(self) -> joint.Joint:
        selection, space = self.selection, self.regression.space
        is_listed = selection.ranking.prob.sum() > 1 - joint.NEGLIGIBLE
        if is_listed or not self._enumerates_again:
            return joint.from_draws(selection, space)
        given, rng = np.zeros((space.terms, space.terms)), np.random.default_rng(self.seed)
        with Runner() as runner:
            for term in np.flatnonzero(selection.inclusion.prob > 0).tolist():
                given[term] = solve.enumerate_gram(self._forcing(term), runner, rng, 1).inclusion
        return joint.from_conditionals(given, selection, space)

    @property
    def _enumerates_again(self) -> bool:
        is_closed = self._samples_again and self.regression.data.has_closed_form
        return (
            is_closed
            and self.selection.is_exact
            and self.regression.space.count <= _ENUMERATED_AGAIN
        )

    @property
    def _samples_again(self) -> bool:
        """Whether `_solve` gives this fit's posterior under other prior odds."""
        return not self.custom_graph

    def _forcing(self, term: int) -> Regression:
        """Return the regression in which a free term, and so its parents, is certain."""
        space = self.regression.space
        odds, parents = space.log_term_weight.copy(), space.parents[term]
        odds[np.append(parents[parents >= 0], term)] += _CERTAIN
        return replace(self.regression, space=replace(space, log_term_weight=odds))

    def _solve(
        self, regression: Regression, budget: Budget, runner: Runner, rng: np.random.Generator
    ) -> ModelPosterior:
        """Compute a posterior, as the fit did."""
        if not regression.data.is_complete:
            return solve.sample_jointly(regression, Moves, budget, runner, rng)
        method = solve.enumerate_exactly if self._enumerates_again else solve.search_models
        return method(regression, budget, runner, rng)

    @cached_property
    def _forced_posteriors(self) -> dict[int, ModelPosterior]:
        return {}

    def _given_term(self, term: int) -> ModelPosterior:
        """Return a posterior that has enough draws with this free term, if there can be one."""
        selection, kept = self.selection, self._forced_posteriors
        is_rare = selection.draws["gamma"][..., term].sum() < min(
            ENOUGH_DRAWS, np.prod(selection.shape)
        )
        if not (is_rare and self.prior_inclusion[term] > 0 and self._samples_again):
            return selection
        if term not in kept:
            with refusing(), Runner() as runner:
                rng = np.random.default_rng([self.seed, term])
                whole = self._solve(self._forcing(term), _AGAIN, runner, rng)
            kept[term] = replace(whole, draws={k: whole.draws[k] for k in ("gamma", "beta")})
        return kept[term]

    def _included(self, column: int) -> Included | None:
        """Describe a column's coefficient given its term, or return None if too few draws do."""
        posterior, owner = self.selection, self._owners()[column]
        held, prob = np.ones(posterior.draws["beta"].shape[:2], bool), 1.0
        if owner in self._free_terms:
            posterior = self._given_term(term := self._free_terms.index(owner))
            stride = posterior.strides.get("beta", 1)
            held = posterior.draws["gamma"][:, stride - 1 :: stride, term].astype(bool)
            prob = posterior.inclusion.prob[term]
        if held.sum() < min(_FEWEST_DRAWS, held.size):
            return None
        beta, moments = posterior.draws["beta"][..., column], posterior.coefficients
        draws = beta if held.all() else beta[held][None]
        if self.selection.is_exact and owner in self._free_terms and not posterior.is_exact:
            own = self.selection.inclusion.prob[term]
            posterior, prob = (self.selection, own) if own > _MEASURED else (posterior, prob)
            moments = posterior.coefficients
        if not (posterior.is_exact or held.all()):
            error = mixing.mcse(held * (beta - draws.mean())) / held.mean()
            return Included(draws, draws.mean(), draws.std(ddof=1), float(error))
        prob = prob if posterior.is_exact else 1.0
        mean = moments.mean[column + 1] / prob
        variance = moments.covariance[column + 1, column + 1] / prob - (1 - prob) * mean**2
        sd = np.sqrt(max(variance, 0))
        # A model that the chains never visited could move the mean by about so much.
        unseen = 0.0 if posterior.is_exact else sd / draws.size
        return Included(draws, mean, sd, np.hypot(moments.mcse[column + 1], unseen))

    def _given_included(self, table: pd.DataFrame, interval: float) -> pd.DataFrame:
        lacking = []
        for j, (name, owner) in enumerate(
            zip(self.design.spec.columns, self._owners(), strict=True)
        ):
            if owner in self.always:
                continue
            if (own := self._included(j)) is None:
                table.iloc[j + 1] = np.nan
                lacking.append(name)
                continue
            lower, upper, error = (x[0] for x in equal_tailed(own.draws[..., None], interval))
            table.iloc[j + 1] = [own.mean, own.sd, lower, upper, own.mcse, error]
        if lacking:
            warn(
                f"Fewer than {_FEWEST_DRAWS} draws hold {listing(lacking, 5)}, so those rows are "
                "NaN. Fit with more draws, or with that term in always=.",
                ConvergenceWarning,
                stacklevel=3,
            )
        return table
