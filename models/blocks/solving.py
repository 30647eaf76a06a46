"""Averages the models of each imputation, with the imputations spread over the workers."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from missbma.inference.blocks.conjugate.factorised import solve_factorised
from missbma.inference.blocks.problem import BlockProblem
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.space import log_penalty
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.models.blocks.conjugate import Conjugate, as_guess, factorised_draws, prior_notes
from missbma.models.blocks.likelihoods import average_models, every_fit
from missbma.models.blocks.method import Method

Case = tuple[BlockProblem, np.random.Generator]


@dataclass(frozen=True)
class Solver:
    """What the imputations share, for every method but PyMC's."""

    prior: str | Conjugate
    method: Method
    budget: Budget
    patterns: tuple[str, ...]
    parameters: int

    def solve_all(self, cases: Iterable[Case], count: int, runner: Runner) -> list[BlockResult]:
        """Spread the `count` imputations or, if there is only one, its models or chains."""
        if count == 1 and isinstance(self.prior, str):
            return [self._solve(*case, runner) for case in cases]
        return runner.collect("Averaging", self._solve_alone, cases, count)

    def _solve_alone(self, case: Case) -> BlockResult:
        with Runner(cores=1) as runner:
            return self._solve(*case, runner)

    def _solve(
        self, problem: BlockProblem, rng: np.random.Generator, runner: Runner
    ) -> BlockResult:
        if isinstance(self.prior, str):
            log_c = log_penalty(self.prior, len(problem.pattern), problem.blocks, self.parameters)
            search = self.budget if self.method == "mcmc" else None
            return average_models(problem, self.patterns, log_c, search, runner, rng)
        guess, fits = as_guess(self.prior, problem), every_fit(problem, self.patterns)
        result = solve_factorised(problem, guess, fits, rng, factorised_draws(self.budget))
        return replace(result, notes=result.notes + prior_notes(guess, problem))
