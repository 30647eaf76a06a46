"""What the schemes that analyse multiple imputations have in common."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, choose, whole_number
from missbma.data.gaps.completions import Completions
from missbma.data.gaps.supplied import supplied_completions
from missbma.diagnostics.assumptions import at_random
from missbma.diagnostics.imputation.convergence import extrapolated_counts
from missbma.diagnostics.imputation.impossible import noting_impossible
from missbma.inference.arrays import Floats
from missbma.inference.running.runner import Runner
from missbma.models import options
from missbma.models.imputation.designs import IMPUTERS, from_graph, impute_design
from missbma.models.pymc_adapter import Trace
from missbma.models.scheme import Scheme

if TYPE_CHECKING:
    import pymc as pm

_MOST_PER_CHAIN = 250


class ImputedScheme(Scheme):
    """A scheme that fills the gaps of a design many times, or takes the user's own imputations."""

    _hooks = ("build_model",)
    _takes_imputer = False
    _trace: Trace | None = None
    """A user's draws of the graph, on the copy that `summarize` fits."""

    def __init__(
        self,
        design: Design,
        imputer: str = "auto",
        imputations: Any = None,
        count_offset: Floats | None = None,
        family: str = "",
    ) -> None:
        self._design, self._count_offset, self._family = design, count_offset, family
        self._imputer = choose("imputer", imputer, IMPUTERS)
        if imputations is not None and imputer != "auto":
            raise DataError(
                f"imputer={imputer!r} would not be used, because imputations= supplies the "
                "imputations. Leave one of them out."
            )
        self._supplied = None
        if imputations is not None:
            counts = count_offset is not None
            self._supplied = supplied_completions(design, imputations, counts=counts)

    def build_model(self) -> pm.Model:
        """Return the joint imputation model as a PyMC graph. `pm.sample` can sample it.

        If a subclass overrides this, `fit` takes its imputations from PyMC's draws of that graph.
        """
        from missbma.models.imputation.graph import imputation_graph

        return self._claim(imputation_graph(self._design))

    def _overridden(self) -> list[str]:
        return super()._overridden() if self._trace is None else ["build_model"]

    def _summarise_trace(self, graph: Any, trace: Trace, runner: Runner, seed: int) -> Any:
        drawn: Any = copy.copy(self)
        drawn._trace, m = trace, trace.shape[0] * min(trace.shape[1], _MOST_PER_CHAIN)
        with options.collect_doubts():
            return drawn.fit(m=m, random_seed=seed, progressbar=False)

    def _completions(self, m: int, runner: Runner, rng: np.random.Generator) -> Completions:
        """The supplied imputations, or `m` new ones. A table without gaps is its own only one."""
        m = whole_number("m", m, 2)
        overridden = self._overridden()
        if overridden and (self._supplied is not None or self._imputer != "auto"):
            option = "imputer" if self._supplied is None else "imputations"
            raise DataError(
                f"your build_model and {option}= both say how to fill the gaps. Keep one of them."
            )
        if self._supplied is not None:
            return self._supplied
        if overridden:
            return from_graph(self._design, self._trace or self.build_model(), m, runner, rng)
        imputed = impute_design(
            self._design, m, self._imputer, runner, rng, self._count_offset, self._family
        )
        imputed = noting_impossible(imputed, self._takes_imputer)
        if self._count_offset is None:
            return imputed
        doubts = extrapolated_counts(imputed, self._count_offset)
        return replace(imputed, warnings=imputed.warnings + doubts)

    def _notes(self, completions: Completions) -> tuple[str, ...]:
        """The report's notes on how the gaps were filled."""
        if not completions.cells.size:
            return completions.notes
        assumed = at_random(bool(self._overridden()))
        if completions.method == "supplied":
            assumed += " Your imputations lift this only if they were made on another assumption."
        return (assumed, *completions.notes)

    def _facts(self, completions: Completions) -> dict[str, str]:
        """The report's lines on the data and on how their gaps were filled."""
        design = self._design
        gaps = np.isnan(np.column_stack([design.base, design.y]))
        if not gaps.any():
            return {"Rows": f"{len(gaps):,}, with no gaps"}
        complete = int((~gaps.any(axis=1)).sum())
        return {
            "Rows": f"{len(gaps):,}, of which {complete:,} complete; {gaps.sum():,} missing cells",
            "Imputations": f"{len(completions):,}, {completions.method}",
        }
