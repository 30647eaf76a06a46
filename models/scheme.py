"""What every scheme has: a PyMC graph that defines it, hooks, and one way to run a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from missbma.data.errors import DataError
from missbma.diagnostics.arguments import refusing
from missbma.inference.running.runner import Runner
from missbma.models import options


class _Doubted(Protocol):
    @property
    def warnings(self) -> tuple[str, ...]: ...


_Fit = TypeVar("_Fit", bound=_Doubted)


class Scheme(ABC):
    """A model of a table. Its `fit` checks its own arguments, and returns `_fit_with(...)`."""

    _hooks: ClassVar[tuple[str, ...]]
    """The methods that users may override. Set it in the class whose versions are built in."""

    @abstractmethod
    def build_model(self) -> Any:
        """Return the PyMC graph that defines the model."""

    def _overridden(self) -> list[str]:
        """Name the hooks that a subclass, or an assignment to the instance, replaced."""
        built_in = next(base for base in type(self).__mro__ if "_hooks" in vars(base))
        return [name for name in self._hooks if options.overrides(self, built_in, name)]

    def _claim(self, graph: Any) -> Any:
        """Let `summarize` find this scheme from its graph, or from a copy of that."""
        for variable in graph.free_RVs:
            variable.tag.missbma_scheme = self
        return graph

    def _summarise_trace(self, graph: Any, trace: Any, runner: Runner, seed: int) -> Any:
        """Make a fit of a user's draws from a graph or, if that is None, from `build_model()`."""
        raise DataError(
            f"one sample of its graph does not give a {type(self).__name__}'s Bayes factors, which "
            "need draws of the prior too. Its fit(sampler='pymc') makes both."
        )

    def _doubts_before_fitting(self) -> tuple[str, ...]:
        """Return those that the table alone raises, which a user should not have to wait for."""
        return ()

    def _fit_with(
        self,
        solve: Callable[[Runner, np.random.Generator, int], _Fit],
        random_seed: options.RandomSeed,
        progressbar: bool,
        cores: int | None,
        executor: Executor | None,
    ) -> _Fit:
        """Call ``solve(runner, rng, seed)``, and warn of its fit's doubts where `fit` is called."""
        seed = options.as_seed(random_seed)
        options.raise_doubts(known := self._doubts_before_fitting(), depth=2)
        with refusing(), options.as_runner(cores, executor, progressbar) as runner:
            fit = solve(runner, np.random.default_rng(seed), seed)
        options.raise_doubts([doubt for doubt in fit.warnings if doubt not in known], depth=2)
        return fit
