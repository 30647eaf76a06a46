"""Bayesian averaging of maximum likelihood estimates over blocks of imputed rows."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from missbma.data.errors import DataError, listing, whole_number
from missbma.data.gaps.completions import Completions, joint_table
from missbma.data.gaps.supplied import supplied_completions
from missbma.diagnostics.assumptions import COMPLETE_CASES, UNANSWERED
from missbma.diagnostics.blocks.fit import BlockFit
from missbma.diagnostics.imputation.impossible import noting_impossible
from missbma.inference.arrays import Floats
from missbma.inference.blocks.pooled import PoolError
from missbma.inference.blocks.result import BlockResult
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.chains import Budget
from missbma.inference.running.runner import Runner
from missbma.models import options
from missbma.models.blocks.conjugate import Conjugate, as_guess
from missbma.models.blocks.held import HELD, as_weighed, size_facts
from missbma.models.blocks.identification import check_complete_cases
from missbma.models.blocks.method import Method, as_prior, block_prior, choose_method, one_row_prior
from missbma.models.blocks.patterns import rows_by_pattern
from missbma.models.blocks.sampled import sample_blocks
from missbma.models.blocks.solving import Solver, every_fit
from missbma.models.families.base import Family
from missbma.models.families.design import family_design
from missbma.models.families.names import as_family
from missbma.models.imputation.designs import impute_design
from missbma.models.priors.model_priors import ModelPrior
from missbma.models.priors.names import as_model_prior
from missbma.models.scheme import Scheme

if TYPE_CHECKING:
    import pymc as pm

_AT_HAND: ContextVar[RowsByPattern | None] = ContextVar("imputation at hand", default=None)
"""The imputation for which `fit` is calling `build_model`, which takes no arguments."""


class BlockBAML(Scheme):
    """A generalised linear model that weighs how far its imputed covariates can be trusted.

    Rows are grouped by which covariates they lack. Each such pattern either shares the complete
    cases' coefficients or has a block of its own, and the estimates are averaged over all these
    choices (Dardanoni, De Luca, Modica and Peracchi, 2015).

    Parameters
    ----------
    formula : str
        Such as ``"visits ~ age + income"``; for several Gaussian responses, ``"y1 + y2 ~ x"``.
    data : table
        With its gaps. Rows without a response are set aside and counted.
    imputations
        One filled table, a list of them, a long table as mice or Stata writes it, or the result
        of `impute`. By default `fit` imputes.
    family : str or Family
        ``"gaussian"``, ``"poisson"``, ``"negative-binomial"``, ``"gamma"``, ``"logit"``,
        ``"probit"``, ``"ordered-logit"``, ``"ordered-probit"``, ``"multinomial"``,
        ``"multinomial-probit"`` or ``"conditional-logit"``. Counts and the gamma have the log link.
    prior : str or Conjugate
        ``"aic"``, ``"bic"`` or ``"ric"``. AIC is the quickest to distrust imputations.
    model_prior : str or ModelPrior
        On the set of distrusted patterns: ``"uniform"``, ``"beta-binomial"``, or one such as
        ``Bernoulli({"income": 0.9})``, which names patterns as `blocks` does.
    offset : str
        Added to the linear predictor, such as ``"log(years)"``.
    case : str
        For conditional logit, whose table has a row for each case and alternative: the column
        that tells the cases apart.
    auxiliary : names
        Columns that only help the imputation.
    categorical : names
        Columns whose numbers are codes.

    Examples
    --------
    >>> import missbma as mb
    >>> data = mb.load_dataset("ozone")
    >>> fit = mb.BlockBAML("ozone ~ humidity + wind", data).fit(random_seed=1)
    >>> fit.blocks()["n"].to_dict()
    {'humidity': 15}
    """

    _hooks = ("build_model",)

    def __init__(
        self,
        formula: str,
        data: Any,
        imputations: Any = None,
        *,
        family: str | Family = "gaussian",
        prior: str | Conjugate = "bic",
        model_prior: str | ModelPrior = "uniform",
        offset: str | None = None,
        case: str | None = None,
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
    ) -> None:
        self._prior, self._offset, self._case = as_prior(prior), offset, case
        self._coded = coded = family_design(
            formula,
            data,
            as_family(family),
            offset=offset,
            case=case,
            auxiliary=auxiliary,
            categorical=categorical,
        )
        self._model_prior, rows = as_model_prior(model_prior), rows_by_pattern(coded)
        self._rows = rows._replace(prior=block_prior(self._model_prior, rows.names))
        check_complete_cases(coded, self._rows)
        if isinstance(prior, Conjugate):
            as_guess(prior, self._rows)
        self._supplied = None
        if imputations is not None:
            self._supplied = supplied_completions(
                coded.design, imputations, coded.answered, counts=coded.count_offset is not None
            )

    def __repr__(self) -> str:
        formula, family = self._coded.design.spec.formula, self._coded.family.name
        return f"{type(self).__name__}({formula!r}, family={family!r}, prior={self._prior!r})"

    def build_model(self) -> pm.Model:
        """Return the grand model, in which every pattern has a block, as a PyMC graph.

        It holds the first imputation. An information criterion cannot be sampled, so a conjugate
        prior worth one row stands in for it here. Under a `Conjugate` prior, `fit` samples a
        subclass's override once for each imputation.
        """
        from missbma.models.graphs.blocks import grand_graph

        rows = _AT_HAND.get()
        if rows is None:
            with Runner() as runner:
                first = self._completions(2, runner, np.random.default_rng(0)).x([0])[0]
            rows = self._filled(first)
        prior = self._prior if isinstance(self._prior, Conjugate) else one_row_prior(rows)
        return grand_graph(as_weighed(rows), as_guess(prior, rows), self._coded.names)

    def fit(
        self,
        m: int = 20,
        *,
        search: str = "auto",
        sampler: str = "auto",
        tolerance: float = 0.005,
        draws: int | None = None,
        tune: int = 500,
        chains: int = 4,
        random_seed: options.RandomSeed = None,
        progressbar: bool = True,
        cores: int | None = None,
        executor: Executor | None = None,
    ) -> BlockFit:
        """Average the models in each imputation, and combine the imputations.

        Parameters
        ----------
        m
            How many imputations to make, unless they were supplied or there are no gaps.
        search
            ``"enumerate"`` or ``"mcmc"``; ``"auto"`` enumerates up to 15 patterns.
        sampler
            ``"pymc"`` samples `build_model`, as ``"auto"`` does if a subclass overrides it. This
            needs a `Conjugate` prior.
        tolerance
            Without `draws`, MCMC runs until its error in each block probability is below this.
        draws, tune, chains
            The length and number of any chains, for each imputation. Without PyMC, a `Conjugate`
            prior takes at most `draws` for one integral.
        random_seed
            The same seed gives the same result, whatever `cores` and `executor` are.
        progressbar
            Show the progress of a run that lasts.
        cores, executor
            How many threads to use, by default one per core; or where else to run.
        """
        m, budget = whole_number("m", m, 2), options.as_budget(draws, tune, chains, tolerance)
        overridden = bool(self._overridden())
        method = choose_method(self._prior, self._rows.blocks, search, sampler, overridden)
        solve = partial(self._average, m, method, budget)
        return self._fit_with(solve, random_seed, progressbar, cores, executor)

    def _average(
        self,
        m: int,
        method: Method,
        budget: Budget,
        runner: Runner,
        rng: np.random.Generator,
        seed: int,
    ) -> BlockFit:
        imputing, solving = rng.spawn(2)
        completions = self._completions(m, runner, imputing)
        # The chains of different imputations are independent, so their errors average out.
        budget = replace(budget, tolerance=budget.tolerance * np.sqrt(len(completions)))
        rngs = solving.spawn(len(completions))
        cases = ((self._filled(completions.x([i])[0]), own) for i, own in enumerate(rngs))
        solver = Solver(self._prior, method, budget, len(self._coded.names))
        try:
            if method == "pymc":
                results = [self._sample(*case, budget, runner) for case in cases]
            elif len(rngs) == 1 and isinstance(self._prior, str):
                # With only one imputation, it is its models or chains that are spread.
                results = [solver.solve(*case, runner) for case in cases]
            else:
                results = runner.collect("Averaging", solver.solve_alone, cases, len(rngs))
        except PoolError as error:
            reason, trusted = error.args
            raise DataError(
                f"with the imputed rows of {listing(self._rows.names[j] for j in trusted)}, "
                f"{reason}. Check the imputations for wild values, such as codes for missing."
            ) from None
        return self._assemble(completions, results, seed)

    def _completions(self, m: int, runner: Runner, rng: np.random.Generator) -> Completions:
        design = self._coded.design
        if not self._rows.blocks:
            # Any gaps lie in auxiliary columns or in rows that are set aside, and may stay.
            table = joint_table(design)
            return Completions(design, table[np.isnan(table)][None])
        offset, family = self._coded.count_offset, self._coded.family.name
        if self._supplied is not None:
            return self._supplied
        return noting_impossible(impute_design(design, m, "auto", runner, rng, offset, family))

    def _filled(self, x: Floats) -> RowsByPattern:
        coded = self._coded
        return self._rows._replace(sample=coded.sample(x, coded.design.y, coded.answered))

    def _sample(
        self, rows: RowsByPattern, rng: np.random.Generator, budget: Budget, runner: Runner
    ) -> BlockResult:
        assert isinstance(self._prior, Conjugate), "choose_method refuses PyMC for a criterion"
        guess = as_guess(self._prior, rows)
        fits = None if self._overridden() else every_fit(rows)
        token = _AT_HAND.set(rows)
        try:
            graph = self.build_model()
        finally:
            _AT_HAND.reset(token)
        return sample_blocks(graph, rows, guess, fits, budget, runner, rng)

    def _assemble(
        self, completions: Completions, results: list[BlockResult], seed: int
    ) -> BlockFit:
        coded, rows = self._coded, self._rows
        prior = self._prior.upper() if isinstance(self._prior, str) else repr(self._prior)
        facts = {"Family": coded.family.name, "Prior": prior, "Method": results[0].method}
        if self._model_prior.describe() != "uniform":
            facts["Model prior"] = self._model_prior.describe()
        facts |= size_facts(rows)
        if self._offset is not None:
            facts["Offset"] = self._offset
        if rows.blocks:
            facts["Imputations"] = f"{len(completions):,}, {completions.method}"
        # The fit has its own words for a single imputation.
        notes = [*coded.design.notes, *(completions.notes if len(completions) > 1 else ())]
        notes += [note for result in results for note in result.notes]
        if coded.cases is not None and rows.blocks and self._supplied is None:
            notes.append(
                "The imputations ignore each row's case, so fill_in may be badly biased. Supply "
                "imputations that were made with one row per case."
            )
        if rows.blocks and "Theta" in facts:
            notes.append(HELD)
        if rows.blocks:
            notes.append(COMPLETE_CASES)
        if not coded.answered.all():
            notes.append(UNANSWERED)
        doubts = [*completions.warnings, *(text for result in results for text in result.warnings)]
        return BlockFit(
            design=coded.design,
            family=coded.family,
            names=coded.names,
            patterns=rows.names,
            sizes=rows.sizes[1:],
            results=tuple(results),
            facts=facts,
            notes=tuple(dict.fromkeys(notes)),
            warnings=tuple(dict.fromkeys(doubts)),
            seed=seed,
            offset=self._offset,
            case=self._case,
        )
