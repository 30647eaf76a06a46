"""What the schemes that average over subsets of terms have in common."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from itertools import compress
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from missbma.data.design import Design, build_design
from missbma.data.errors import DataError, listing
from missbma.data.formula.aliasing import find_aliased
from missbma.data.formula.dot import UnusableColumns
from missbma.data.gaps.shifts import with_shift
from missbma.diagnostics.assumptions import SHIFTED, at_random, coefficient_prior
from missbma.diagnostics.convergence import doubts, unmixed_parameters
from missbma.diagnostics.imputation.impossible import impossible_covariates
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.linear.graph import GraphFit
from missbma.inference.arrays import Ints
from missbma.inference.chains import Budget
from missbma.inference.priors.implied_prior import ImpliedPrior, implied_prior
from missbma.inference.running.runner import Runner
from missbma.inference.selection.result import ModelPosterior
from missbma.models.linear.runs import Run
from missbma.models.linear.specification import Specification
from missbma.models.priors.base import Prior, g_graph
from missbma.models.priors.model_priors import ModelPrior
from missbma.models.scheme import Scheme
from missbma.models.standardising import with_implied_gaps_filled


class Averaging(Scheme):
    """A design and the specification derived from it. A subclass adds `fit` and `build_model`."""

    always: tuple[str, ...]
    auxiliary: tuple[str, ...]
    categorical: tuple[str, ...]
    design: Design
    model_prior: ModelPrior
    max_size: int | None
    _specification: Specification
    _shift: Mapping[str, float] = MappingProxyType({})
    _scales_prior_by_covariates = True
    """Whether the covariate model gives the g-prior its scale when there are gaps."""

    def on_rows(self, rows: Ints) -> Self:
        """Return the same model, with the same coding, for the rows at these positions."""
        smaller = copy.copy(self)
        smaller.design = design = self.design.take(rows)
        for term, _, cause in find_aliased(design.spec, design.base[design.responded]):
            raise DataError(f"{cause}, which {term.name!r} needs. Merge rare levels.")
        smaller._specification = smaller._specify()
        return smaller

    def uses_pymc(self, sampler: str) -> bool:
        """Tell whether `fit` would hand this model to PyMC."""
        return sampler == "pymc" or bool(self._overridden())

    @abstractmethod
    def _specify(self) -> Specification:
        """Check the design against the priors."""

    @abstractmethod
    def _summarise(
        self, sampled: Any, tolerance: float, seed: int, runner: Runner, search: str | None
    ) -> LinearFit:
        """Make a fit of a `SampledGraph`. With a `search`, the graph is the built-in one."""

    def _sample_graph(
        self, search: str, budget: Budget, runner: Runner, rng: np.random.Generator, seed: int
    ) -> Any:
        """Sample `build_model()` with PyMC, and summarise the draws."""
        from missbma.models.graphs.overrides import selection_in
        from missbma.models.graphs.sampling import sample
        from missbma.models.linear.graph_runs import SampledGraph

        role = selection_in(graph := self.build_model())
        if search == "enumerate" and (role.explicit or role.slopes is None):
            raise DataError(
                "PyMC samples the models, so it cannot enumerate them. Leave out search=."
            )
        sampled = SampledGraph(graph, role, sample(graph, budget, runner, rng), rng)
        known = None if "build_model" in self._overridden() else search
        return role.scheme._summarise(sampled, budget.tolerance, seed, runner, known)

    def _require_graph(self, prior: Prior) -> None:
        if not prior.defines_joint_model:
            raise DataError(
                f"{prior.describe()!r} scores models without being a prior, so it has no PyMC "
                "graph. Use the default sampler, or a prior such as 'hyper-g/n'."
            )

    def _add_predictor(
        self, specification: Specification, table: Any, scale: Any, **options: Any
    ) -> tuple[Any, Any]:
        """Add `selected_predictor` to the current graph."""
        from missbma.models.graphs.predictor import selected_predictor

        terms, prior, regression = (
            specification.terms,
            specification.prior,
            specification.regression,
        )
        names, g = terms.names(terms.free), g_graph(prior) if regression.g is None else regression.g
        eta, role = selected_predictor(
            table,
            regression,
            names,
            self.design.spec.columns,
            g,
            prior.dimensions.n,
            scale,
            **options,
        )
        role.scheme = self
        return eta, role

    def _graph_fit(
        self,
        specification: Specification,
        sampled: Any,
        facts: dict[str, str],
        tolerance: float,
        seed: int,
    ) -> GraphFit:
        """Make the fit of a graph whose likelihood is a user's."""
        run, role = sampled.explicit(specification.regression, self.design.covariates), sampled.role
        if role.imputed is not None and "Covariates" not in facts:
            shared = ", of the columns of every selection that shares them"
            facts["Covariates"] = role.imputed.model.describe() + shared * (
                role.to_imputed is not None
            )
        return GraphFit(
            **self._fit_fields(specification, run, tolerance, sampled.rng),
            facts=facts | {"Method": run.method},
            seed=seed,
            custom_graph=True,
            has_intercept={"intercept_raw", "intercept"} <= role.built_in,
        )

    def _describe_model_prior(self) -> str:
        limit = "" if self.max_size is None else f", at most {self.max_size} terms"
        return self.model_prior.describe() + limit

    def _fit_fields(
        self, specification: Specification, run: Run, tolerance: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        """Return what any linear fit holds, but for its facts and its seed."""
        prior = implied_prior(
            specification.regression.space, specification.regression.null_space, rng
        )
        notes = *self.design.notes, *specification.notes, *run.notes
        notes += (*self._caveats(run.selection, prior), *self._gap_notes(run.selection))
        return {
            "design": self.design,
            "_regression": specification.regression,
            "selection": run.selection,
            "always": specification.terms.names(specification.terms.always),
            "priors": specification.priors,
            "prior_inclusion": prior.inclusion,
            "prior_size": prior.size,
            "notes": tuple(dict.fromkeys(notes)),
            "warnings": (*specification.doubts, *self._doubts(run, tolerance)),
        }

    def _set_design(self, formula: str, data: Any, **options: Any) -> None:
        """Set the design and its specification. One error names all the columns in the way."""
        try:
            design = build_design(
                formula,
                data,
                auxiliary=self.auxiliary,
                categorical=self.categorical,
                always=self.always,
                **options,
            )
            design = with_implied_gaps_filled(design)
            self.design = with_shift(design, self._shift) if self._shift else design
            self._specification = self._specify()
        except UnusableColumns as first:
            try:
                with warnings.catch_warnings(action="ignore"):
                    self._set_design(first.formula, data, **options)
            except UnusableColumns as then:
                raise UnusableColumns([*first.causes, *then.causes], then.formula) from None
            except DataError:
                pass  # The formula has another fault, which its own error will name.
            raise

    def _gap_notes(self, selection: ModelPosterior) -> tuple[str, ...]:
        """Say what the gaps made the fit assume, and where their imputations are impossible."""
        assumed = at_random(bool(self._overridden()) or not self.design.spec.outcomes)
        assumed = SHIFTED if any(self._shift.values()) else assumed
        if self._specification.regression.data.is_complete:
            return (assumed,) if np.isnan(self.design.y).any() else ()
        impossible = impossible_covariates(self.design, selection.draws.get("x_missing"))
        prior = [coefficient_prior(self.design.is_plain)] * self._scales_prior_by_covariates
        return (assumed, *prior, *impossible)

    def _doubts_before_fitting(self) -> tuple[str, ...]:
        return self._specification.doubts

    def _doubts(self, run: Run, tolerance: float) -> tuple[str, ...]:
        """Gather the reasons to doubt a run."""
        terms, gaps = self._specification.terms, np.isnan(self.design.x)
        missing = np.array([gaps[:, terms.columns([t])].any(axis=1).mean() for t in terms.free])
        # Errors that come from collapsed weights are not worth a second warning.
        collapsed = run.selection.effective_draws is not None and run.doubts
        names = terms.names(terms.free)
        imprecise = [] if collapsed else doubts(names, run.selection.inclusion, tolerance, missing)
        if run.selection.coefficients.mcse.any() and run.selection.effective_draws is None:
            imprecise += unmixed_parameters(self.design.spec.columns, run.selection.draws)
        return (*run.doubts, *imprecise)

    def _caveats(self, selection: ModelPosterior, prior: ImpliedPrior) -> list[str]:
        """Say where the tables are not what they seem."""
        names, notes = self._specification.terms.names(self._specification.terms.free), []
        inclusion = selection.inclusion
        if prior.mcse:
            notes.append(f"The prior probabilities are simulated, to within {prior.mcse:.1g}.")
        bounded = (prior.inclusion > 0) & (
            False if inclusion.bounded is None else inclusion.bounded
        )
        if bounded.any():
            notes.append(
                f"The evidence on {listing(compress(names, bounded), 5)} is stronger "
                "than a simulation can measure: log_bf is a bound."
            )
        unseen = ~selection.draws["gamma"].any(axis=(0, 1)) & (prior.inclusion > 0)
        if selection.coefficients.mcse.any() and unseen.any():
            notes.append(
                f"No draw includes {listing(compress(names, unseen), 5)}: a coefficient shown as 0 "
                "is too small for this run to measure."
            )
        return notes
