"""How a comparison is fitted, whatever its models differ in."""

from __future__ import annotations

from abc import abstractmethod
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.data.errors import whole_number
from missbma.diagnostics.assumptions import at_random, coefficient_prior
from missbma.diagnostics.comparison.fit import ComparisonFit, doubts
from missbma.diagnostics.convergence import divergence_doubts
from missbma.inference.chains import Budget
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.evidence.solve import Evidence
from missbma.inference.running.runner import Runner
from missbma.models import options
from missbma.models.comparison.sampled import Sampled, sample_balanced, weigh
from missbma.models.comparison.shared import Shared
from missbma.models.scheme import Scheme

if TYPE_CHECKING:
    import pymc as pm

LEAST_DRAWS = 50


class Comparison(Scheme):
    """A few named models of one response, with equal prior probabilities."""

    _hooks = ("build_model",)
    _shared: Shared
    _descriptions: dict[str, str]
    _prior: str
    _title: str

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._descriptions}, {len(self._shared.covariates):,} rows)"

    def build_model(self) -> pm.Model:
        """Return the PyMC graph that defines the comparison. `pm.sample` can sample it.

        Its variable `model` is the position of the true model. An override should add to
        ``super().build_model()``; `fit` then samples the result with PyMC.
        """
        return self._claim(self._graph())

    def fit(
        self,
        *,
        tolerance: float = 0.05,
        draws: int | None = None,
        tune: int = 200,
        chains: int = 4,
        random_seed: options.RandomSeed = None,
        progressbar: bool = True,
        cores: int | None = None,
        executor: Executor | None = None,
    ) -> ComparisonFit:
        """Compute each model's evidence: in closed form if it has one, else by bridge sampling.

        Parameters
        ----------
        tolerance
            Without `draws`, chains of 1,000 draws are doubled, up to 16,000, until every log Bayes
            factor's Monte Carlo error is below this. A larger error brings a `ConvergenceWarning`.
        draws, tune, chains
            As in PyMC, for each model.
        random_seed
            The same seed gives the same result, whatever `cores` and `executor` are.
        progressbar
            Show the progress of a run that lasts.
        cores, executor
            How many threads to use, by default one per core; or where else to run.
        """
        budget = options.as_budget(draws, tune, chains, tolerance)
        if draws is not None:
            whole_number("draws", draws, LEAST_DRAWS)
        solve = partial(self._compare, budget)
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def _summarise_trace(self, graph: Any, trace: Any, runner: Runner, seed: int) -> ComparisonFit:
        drawn = weigh(graph or self.build_model(), tuple(self._descriptions), trace)
        budget, rng = Budget(LEAST_DRAWS, 100, 2, 0.05), np.random.default_rng(seed)
        return self._compare(budget, runner, rng, seed, drawn)

    def _compare(
        self,
        budget: Budget,
        runner: Runner,
        rng: np.random.Generator,
        seed: int,
        drawn: Sampled | None = None,
    ) -> ComparisonFit:
        tolerance, balanced = budget.tolerance, drawn is None and bool(self._overridden())
        # A Bayes factor has the errors of two independent runs.
        budget = replace(budget, tolerance=tolerance / np.sqrt(2))
        shared, names = self._shared, tuple(self._descriptions)
        *rngs, last = rng.spawn(len(names) + 1)
        evidence = [self._evidence(i, budget, runner, own) for i, own in enumerate(rngs)]
        log, error = np.array([(e.log, e.mcse) for e in evidence]).T
        if balanced:
            drawn = sample_balanced(self.build_model(), names, log, budget, runner, last)
        # The models are simulated independently, and each equals itself exactly.
        data, mcse = shared.data, np.hypot.outer(error, error) * (1 - np.eye(len(names)))
        coefficients = data.coefficients_to_user(
            np.stack([e.coefficients for e in evidence], axis=2)
        )
        method = "closed form"
        if longest := max(e.sampled for e in evidence):
            method = f"bridge sampling, {budget.chains} x {longest:,} draws a model at most"
        fit = ComparisonFit(
            title=self._title,
            models=dict(self._descriptions),
            log_evidence=log,
            log_bf_mcse=mcse,
            columns=tuple(shared.covariates.columns[: data.width - 1]),
            included=np.broadcast_to(shared.masks, (len(names), data.width - 1)).copy(),
            coefficient_draws=coefficients,
            sigma_draws=np.stack([e.sigma for e in evidence], axis=2) * data.scale[-1],
            facts=shared.facts | {"Prior": self._prior, "Method": method},
            notes=(*shared.notes, *self._gap_notes()),
            warnings=doubts(names, mcse, np.array([e.r_hat for e in evidence]), tolerance),
            seed=seed,
        )
        if drawn is not None:
            fit = _from_graph(fit, drawn, tolerance, balanced)
        return replace(fit, warnings=(*shared.doubts, *fit.warnings))

    def _gap_notes(self) -> list[str]:
        """Say what the gaps made the fit assume."""
        data, assumed = self._shared.data, at_random(bool(self._overridden()))
        if data.is_complete:
            return [] if data.responded.all() else [assumed]
        if not hasattr(self, "prior"):  # The coefficients are flat.
            return [assumed]
        return [assumed, coefficient_prior(isinstance(self._shared.covariate_model, NormalModel))]

    @abstractmethod
    def _graph(self) -> pm.Model: ...

    @abstractmethod
    def _evidence(
        self, index: int, budget: Budget, runner: Runner, rng: np.random.Generator
    ) -> Evidence: ...


def _from_graph(
    fit: ComparisonFit, drawn: Sampled, tolerance: float, balanced: bool
) -> ComparisonFit:
    """Replace the built-in results, which at most served to balance the chains."""
    chains, length = drawn.draws["model"].shape
    note = "The chains were balanced between the models: read idata given its variable 'model'."
    warnings = doubts(tuple(fit.models), drawn.mcse, drawn.r_hat, tolerance)
    return replace(
        fit,
        log_evidence=drawn.log,
        log_bf_mcse=drawn.mcse,
        coefficient_draws=np.empty(0),
        sigma_draws=np.empty(0),
        graph_draws=drawn.draws,
        facts=fit.facts | {"Method": f"PyMC on your graph, {chains} x {length:,} draws"},
        notes=(*fit.notes, *[note] * balanced),
        warnings=(*warnings, *divergence_doubts(drawn.divergences)),
    )
