"""Which models a prediction averages over: Fouskakis and Ntzoufras' estimators, and one more."""

from numbers import Real

import numpy as np

from missbma.data.errors import DataError, choose, whole_number
from missbma.inference.arrays import Bools, Floats
from missbma.inference.numerics.dependencies import SINGULAR
from missbma.inference.regression import Regression
from missbma.inference.search.enumeration import KEPT_MODELS
from missbma.inference.search.space import column_mask
from missbma.inference.selection.restricted import ENOUGH_DRAWS, ParameterDraws, among_draws
from missbma.inference.selection.result import ModelPosterior, Ranking


def chosen_models(
    ranking: Ranking, single: Bools, estimator: str, top: int | None, min_odds: float | None
) -> tuple[Bools, Floats] | None:
    """The models and their probabilities, or None for all models.

    `single` is the median or the best predictive model, whichever may be asked for.
    """
    choose("estimator", estimator, ("bma", "map", "median", "best-predictive"))
    if top is None and min_odds is None:
        one = ranking.gamma[0] if estimator == "map" else single
        return None if estimator == "bma" else (one[None], np.ones(1))
    if estimator != "bma":
        raise DataError(
            f"estimator={estimator!r} is a single model, so it takes no top or min_odds."
        )
    if top is not None:
        whole_number("top", top)
    if min_odds is not None and not (isinstance(min_odds, Real) and 0 < min_odds <= 1):
        raise DataError(f"min_odds must be above 0 and at most 1, such as 1/3, not {min_odds!r}.")
    count = int((ranking.prob >= (min_odds or 0) * ranking.prob[0]).sum())
    if count == KEPT_MODELS and (top is None or top > count):
        raise DataError(
            f"that asks for more than the {KEPT_MODELS:,} best models that a fit keeps. "
            "Lower top or raise min_odds, or leave both out to average over all models."
        )
    count = min(count, top or count)
    return ranking.gamma[:count], ranking.prob[:count]


def require_possible(regression: Regression, models: Bools) -> None:
    """Refuse a median model that breaks a rule of the space, as no ranked model can."""
    space, columns = regression.space, column_mask(regression.space, models[0])
    outside = regression.null_space[~columns]
    singular = (np.linalg.eigvalsh(outside.T @ outside) <= SINGULAR).any()
    if regression.data.is_complete:
        # With more columns than rows, the null space lists only proportional pairs.
        own = regression.data.free_gram[:-1, :-1][np.ix_(columns, columns)] / regression.data.n
        singular |= (np.linalg.eigvalsh(own) <= space.singular / max(len(own), 1)).any()
    if (
        singular
        or columns.sum() > space.max_columns
        or np.isinf(space.log_size_weight[models[0].sum()])
    ):
        raise DataError(
            "the median model has prior probability 0: its terms are collinear, or its size is "
            "not allowed. Use estimator='map' or 'bma'."
        )


def from_draws(regression: Regression, selection: ModelPosterior, models: Bools) -> ParameterDraws:
    """Restrict a posterior that cannot be sampled again."""
    draws = among_draws(regression, selection, models)
    if draws is None:
        raise DataError(
            f"fewer than {ENOUGH_DRAWS} draws visit the chosen models. Fit with more draws, or "
            "average over all models."
        )
    return draws
