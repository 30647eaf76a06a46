"""What the schemes that average over linear models have in common."""

import copy
from abc import ABC, abstractmethod
from itertools import compress
from typing import Any, Self

from missbma.data.design import Design
from missbma.data.errors import listing
from missbma.diagnostics.convergence import doubts
from missbma.inference.arrays import Ints
from missbma.inference.priors.implied_prior import ImpliedPrior
from missbma.inference.selection.result import Selection
from missbma.models.linear.runs import Run
from missbma.models.linear.setup import Setup
from missbma.models.priors.model_priors import ModelPrior


class Averaging(ABC):
    """A design and the setup derived from it. A subclass adds `fit` and `build_model`."""

    design: Design
    model_prior: ModelPrior
    max_size: int | None
    _setup: Setup

    def on_rows(self, rows: Ints) -> Self:
        """Return the same model, with the same coding, for the rows at these positions."""
        smaller = copy.copy(self)
        smaller.design = self.design.take(rows)
        smaller._setup = smaller._set_up()
        return smaller

    def uses_pymc(self, sampler: str) -> bool:
        """Tell whether `fit` would hand this model to PyMC."""
        return sampler == "pymc" or bool(self._overridden())

    @abstractmethod
    def build_model(self) -> Any:
        """Return the PyMC graph that defines the model."""

    @abstractmethod
    def _set_up(self) -> Setup:
        """Check the design against the priors."""

    @abstractmethod
    def _overridden(self) -> list[str]:
        """Name the hooks that a subclass changed."""

    def _describe_model_prior(self) -> str:
        limit = "" if self.max_size is None else f", at most {self.max_size} terms"
        return self.model_prior.describe() + limit

    def _doubts(self, run: Run, tolerance: float) -> tuple[str, ...]:
        """Gather the reasons to doubt a run."""
        names, inclusion = self._setup.terms.names(self._setup.terms.free), run.selection.inclusion
        # Errors that come from collapsed weights are not worth a second warning.
        collapsed = run.selection.effective_draws is not None and run.doubts
        imprecise = [] if collapsed else doubts(names, inclusion, tolerance)
        return (*self._setup.doubts, *run.doubts, *imprecise)

    def _caveats(self, selection: Selection, prior: ImpliedPrior) -> list[str]:
        """Say where the tables are not what they seem."""
        names, notes = self._setup.terms.names(self._setup.terms.free), []
        inclusion = selection.inclusion
        if "build_model" in self._overridden():
            notes.append("The columns prior and log_bf do not reflect what build_model adds.")
        if prior.mcse:
            notes.append(f"The prior probabilities are simulated, to within {prior.mcse:.1g}.")
        if inclusion.bounded is not None and inclusion.bounded.any():
            notes.append(
                f"The evidence on {listing(compress(names, inclusion.bounded), 5)} is stronger "
                "than a simulation can measure: log_bf is a bound."
            )
        unseen = ~selection.draws["gamma"].any(axis=(0, 1)) & (prior.inclusion > 0)
        if selection.coefficients.mcse.any() and unseen.any():
            notes.append(
                f"No draw includes {listing(compress(names, unseen), 5)}: a coefficient shown as 0 "
                "is too small for this run to measure."
            )
        return notes
