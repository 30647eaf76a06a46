"""Bayes factors between distributions of one regression's errors."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.data.design import build_design
from missbma.data.errors import DataError
from missbma.inference.chains import Budget
from missbma.inference.evidence import solve
from missbma.inference.running.runner import Runner
from missbma.models.comparison.base import Comparison
from missbma.models.comparison.laws import as_law
from missbma.models.comparison.noise import Noise
from missbma.models.comparison.shared import by_name, share

if TYPE_CHECKING:
    import pymc as pm


class ErrorComparison(Comparison):
    """Bayes factors between distributions of the errors of one linear model.

    The coefficients and log sigma have the same flat prior under each, so there is nothing to
    choose (García-Donato et al., section 5). Gaps in numbers, factors and products are
    integrated out.

    Parameters
    ----------
    formula
        The regression.
    data
        A table, which is never changed. Rows without a response inform the covariate model only.
    errors
        `NormalNoise`, `StudentNoise` or any `Noise`, by name. Bayes factors are against the first.
    auxiliary, categorical, covariate_prior
        As in `LinearBMA`, except that an auxiliary column must not predict the response by itself.

    Examples
    --------
    >>> import missbma as mb
    >>> errors = {"equal": mb.NormalNoise(), "by size": mb.NormalNoise("Pop")}
    >>> fit = mb.ErrorComparison("y ~ Po1 + Ineq", mb.load_dataset("uscrime"), errors).fit()
    >>> fit.summary()["mcse"].tolist()
    [0.0, 0.0]
    """

    _prior = "flat on the coefficients and log sigma"

    _title = "Bayes factors between error distributions"

    def __init__(
        self,
        formula: str,
        data: Any,
        errors: Mapping[str, Noise],
        *,
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
        covariate_prior: str = "auto",
    ) -> None:
        named = by_name("errors", errors, "{'normal': NormalNoise(), 't': StudentNoise(4)}")
        design = build_design(formula, data, auxiliary=auxiliary, categorical=categorical)
        shared = share({formula: design}, covariate_prior, after_response=False)
        self._shared = replace(shared, facts={"Formula": formula} | shared.facts)
        self._laws = [
            as_law(name, noise, design.frame, shared.data.responded)
            for name, noise in named.items()
        ]
        self._descriptions = {name: noise.describe() for name, noise in named.items()}
        self._require_proper()

    def _require_proper(self) -> None:
        """Refuse the data on which a flat prior is known to give an infinite evidence."""
        data = self._shared.data
        table = data.table[data.responded]
        whole = table[~np.isnan(table[:, : data.width]).any(axis=1)]
        if len(whole) <= data.width or np.linalg.matrix_rank(whole[:, : data.width]) < data.width:
            raise DataError(
                f"the {len(whole):,} rows that have the response and all the formula's columns do "
                "not determine the regression, so under a flat prior the evidence can be infinite. "
                "Use fewer columns."
            )
        tied = int(np.unique(table[:, -1], return_counts=True)[1].max())
        for name, (law, _) in zip(self._descriptions, self._laws, strict=True):
            if law.df is not None and law.df * (data.n - tied) <= tied - data.width:
                raise DataError(
                    f"{tied:,} of {data.n:,} responses are equal, which gives {name!r} an infinite "
                    "evidence as its scale shrinks. Use more degrees of freedom, or a model for "
                    "discrete responses."
                )

    def _graph(self) -> pm.Model:
        from missbma.models.comparison.graphs import errors_graph

        return errors_graph(self._shared, list(self._descriptions), [law for law, _ in self._laws])

    def _evidence(
        self, index: int, budget: Budget, runner: Runner, rng: np.random.Generator
    ) -> solve.Evidence:
        (law, unit), shared = self._laws[index], self._shared
        evidence = solve.of_errors(shared.data, shared.covariate_model, law, budget, runner, rng)
        return evidence._replace(sigma=evidence.sigma / np.sqrt(unit))
