"""Averaging under AIC or BIC, which weigh each subset by its maximum likelihood.

Within a subset the parameters are taken as normal about their estimates, which is Laplace's
approximation. The weights themselves are exact.
"""

from functools import partial
from typing import Any

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.chains import DEFAULT_DRAWS, Budget
from missbma.inference.numerics.dependencies import has_full_rank
from missbma.inference.parts import Response
from missbma.inference.responses.laws.outcome import Mode
from missbma.inference.running.runner import Runner
from missbma.inference.running.tasks import checkpoint
from missbma.inference.search.enumeration import ModelAverage, average_batches, model_batches
from missbma.inference.search.space import column_mask
from missbma.inference.selection import summaries
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.restricted import ParameterDraws, allotted
from missbma.inference.selection.result import Coefficients, ModelPosterior
from missbma.inference.selection.solve import sample_models
from missbma.inference.sweep import Draws

_BATCH = 64


class Subsets:
    """Fits any subset of a regression's terms."""

    def __init__(self, regression: FamilyRegression) -> None:
        self.regression, self.likelihood = regression, regression.likelihood()

    def columns(self, model: Bools) -> Ints:
        """List a model's columns in the table."""
        k0, mask = self.regression.data.k0, column_mask(self.regression.space, model)
        return np.append(np.arange(k0), k0 + np.flatnonzero(mask))

    def allows(self, model: Bools) -> bool:
        """Tell whether a model keeps to heredity and to the limits, and is regular."""
        space, columns = self.regression.space, self.columns(model)
        if (model[:, None] & (space.parents >= 0) & ~model[space.parents]).any():
            return False
        if len(columns) - self.regression.data.k0 > space.max_columns:
            return False
        x = self.regression.answered[1][:, columns[1:]]
        return len(columns) == 1 or has_full_rank(x, space.singular)

    def fit(self, model: Bools) -> Mode:
        """Return a model's estimates, with a 0 for each column that it lacks."""
        checkpoint()
        x, columns = self.regression.answered[1], self.columns(model)
        mode = self.likelihood.maximize(x[:, columns])
        size = x.shape[1] + len(self.likelihood.law.parameters)
        places = np.r_[columns, x.shape[1] : size]
        (point, escape), (covariance, spread) = np.zeros((2, size)), np.zeros((2, size, size))
        point[places], escape[columns], block = mode.point, mode.escape, np.ix_(places, places)
        covariance[block], spread[block] = mode.covariance, mode.spread
        return Mode(point, covariance, mode.log_likelihood, escape, spread)

    def score(self, model: Bools, mode: Mode) -> float:
        """Return minus half the criterion, up to a constant."""
        return mode.log_likelihood - (self.regression.penalty or 0) * len(self.columns(model))


class CriterionResponse(Response):
    """Scores subsets for a search. All chains in a process share the scores that are `known`."""

    def __init__(self, regression: FamilyRegression, known: dict[bytes, float | None]) -> None:
        self.regression, self.known = regression, known
        self.model, self._subsets = np.zeros(regression.space.terms, bool), Subsets(regression)

    def __deepcopy__(self, memo: Any) -> "CriterionResponse":
        return CriterionResponse(self.regression, self.known)

    def __reduce__(self) -> tuple[Any, ...]:
        return CriterionResponse, (self.regression, self.known)

    def clear(self) -> None:
        self.model[:] = False

    def add(self, term: int) -> bool:
        self.model[term] = True
        if (key := self.model.tobytes()) not in self.known and not self._subsets.allows(self.model):
            self.known[key] = -np.inf
        self.known.setdefault(key, None)
        self.model[term] = self.known[key] != -np.inf
        return bool(self.model[term])

    def remove(self, term: int) -> None:
        self.model[term] = False

    def log_score(self) -> float:
        if (score := self.known.get(key := self.model.tobytes())) is None:
            score = self.known[key] = self._subsets.score(self.model, self._subsets.fit(self.model))
        return score


def enumerate_exactly(
    regression: FamilyRegression, budget: Budget, runner: Runner, rng: np.random.Generator
) -> tuple[ModelPosterior, Draws]:
    """Fit every model. Also return the exact means of the family's own parameters."""
    space, shape = regression.space, (budget.chains, budget.draws or DEFAULT_DRAWS)
    tasks = ((models, rng.spawn(1)[0]) for models in model_batches(space, _BATCH))
    average = partial(_average, regression, shape[0] * shape[1])
    whole = average_batches(average, tasks, space.count, runner, rng)
    draws = draw_given(regression, whole.sampled.reshape(*shape, space.terms), rng)[0]
    moments = Coefficients(whole.mean, whole.covariance, np.zeros(len(whole.mean)))
    means = {name: whole.means[name] for name in regression.outcome.law.names}
    return summaries.summarise_exactly(whole, moments, draws), means


def search_models(
    regression: FamilyRegression, budget: Budget, runner: Runner, rng: np.random.Generator
) -> ModelPosterior:
    """Sample the models, and then the parameters given each."""
    chains = sample_models(regression, CriterionResponse(regression, {}), budget, runner, rng)
    draws, log_weight = draw_given(regression, chains["gamma"], rng)
    ranking = summaries.rank_visited(*summaries.distinct_models(chains["gamma"]), log_weight)
    return summaries.summarise(draws | chains.draws(), ranking, chains.thin)


def given_models(
    regression: FamilyRegression, models: Bools, prob: Floats, rng: np.random.Generator
) -> ParameterDraws:
    """Draw the parameters within a few models, in proportion to their probabilities."""
    gamma = models[rng.permutation(allotted(prob, rng))][None]
    return ParameterDraws.of(regression, draw_given(regression, gamma, rng)[0])


def estimates(regression: FamilyRegression, models: Bools) -> Floats:
    """Return each model's intercept and slopes, on the user's scale."""
    subsets, width = Subsets(regression), regression.data.width
    points = np.array([subsets.fit(model).point for model in models])
    own = regression.named(points[:, :width], points[:, width:])
    return np.column_stack([own["intercept"], own["beta"]])


def draw_given(
    regression: FamilyRegression, gamma: Bools | Ints, rng: np.random.Generator
) -> tuple[Draws, Floats]:
    """Draw the parameters of the models `gamma`, and weigh their `distinct_models`."""
    subsets, (models, which) = Subsets(regression), summaries.distinct_models(gamma)
    width, log_weight = regression.data.width, regression.space.log_prior(models)
    top, drawn = np.zeros((2, *which.shape, width + len(regression.outcome.law.parameters)))
    for i, model in enumerate(models):
        mode, own = subsets.fit(model), which == i
        log_weight[i] += subsets.score(model, mode)
        top[own] = drawn[own] = mode.point
        drawn[own] += mode.noise(int(own.sum()), rng)
    estimates = regression.named(top[..., :width], top[..., width:])
    expected = np.dstack([estimates["intercept"], estimates["beta"]])
    return regression.named(drawn[..., :width], drawn[..., width:]) | {
        "expected": expected
    }, log_weight


def _average(
    regression: FamilyRegression, draws: int, task: tuple[Bools, np.random.Generator]
) -> tuple[ModelAverage | None, float]:
    subsets, (batch, rng), width = Subsets(regression), task, regression.data.width
    models = batch[[subsets.allows(model) for model in batch]]
    if not len(models):
        return None, len(batch)
    modes = [subsets.fit(model) for model in models]
    log_weight = regression.space.log_prior(models) + list(map(subsets.score, models, modes))
    points = np.array([mode.point for mode in modes])
    own, to_user = (
        regression.named(points[:, :width], points[:, width:]),
        regression.coefficients_to_user,
    )
    means = np.column_stack([own.pop("intercept"), own.pop("beta")])
    covariances = to_user(to_user(np.array([mode.covariance[:width, :width] for mode in modes])).mT)
    return ModelAverage.of(models, log_weight, means, covariances, own, {}, draws, rng), len(batch)
