"""Chooses how to compute a posterior, and refuses what cannot finish."""

import numpy as np

from missbma.data.errors import DataError, choose
from missbma.inference.covariates.normal_model import NormalModel
from missbma.inference.regression import Regression
from missbma.inference.responses.gaussian.exact.plan import MAX_TERMS
from missbma.inference.search.all_models import AllModels
from missbma.inference.search.moves import Moves
from missbma.inference.search.subset import Subset
from missbma.inference.selection.families.regression import FamilyRegression

SAMPLERS = ("auto", "gibbs", "pymc", "plain")
SEARCHES = ("auto", "enumerate", "mcmc")

# Each pair: up to where "auto" enumerates, and up to where enumeration is allowed at all.
EXACT_MODELS = 2**26, 2**44
TERMS_PER_SWEEP = 10, 16
ROBUST_MODELS, ROBUST_MODELS_PER_IMPUTATION = (18, 28), (10, 16)  # In powers of 2.
CRITERION_MODELS = 16, 28  # In powers of 2.
SPARSE_COST = 32
"""How much dearer a model is when a size limit leaves most of the walk's lanes idle."""


def choose_search(regression: Regression, search: str, once: bool) -> type[Subset]:
    """Return AllModels or Moves. `once` means that one pass over the models is enough."""
    choose("search", search, SEARCHES)
    p, models = regression.space.terms, regression.space.count
    if once:
        cost = min(2**p, SPARSE_COST * models) if p <= MAX_TERMS else np.inf
        cheap, possible = (cost <= limit for limit in EXACT_MODELS)
        limit = f"2^{EXACT_MODELS[1].bit_length() - 1} models of {MAX_TERMS} terms at most"
    else:
        cheap, possible = (p <= limit for limit in TERMS_PER_SWEEP)
        limit = f"{TERMS_PER_SWEEP[1]} terms at most, since it is repeated for every imputation"
    if search == "enumerate" and not possible:
        raise DataError(
            f"{p} free terms give about 2^{models.bit_length() - 1} models, and enumeration "
            f"takes {limit}. Use search='mcmc', or move terms to always=."
        )
    return _enumerate_or_move(regression, search == "enumerate" or (search == "auto" and cheap))


def choose_family_search(regression: FamilyRegression, search: str) -> type[Subset]:
    """Return AllModels or Moves, where each model's score takes a pass over the rows."""
    choose("search", search, SEARCHES)
    if regression.penalty is not None:
        return _by_count(regression, search, *CRITERION_MODELS)
    listed = search == "enumerate" or (search == "auto" and regression.space.skips_a_size)
    return choose_search(regression, "enumerate" if listed else "mcmc", once=False)


def choose_robust_search(regression: Regression, search: str) -> type[Subset]:
    """Return AllModels or Moves, for `RobustBMA`."""
    limits = ROBUST_MODELS if regression.data.is_complete else ROBUST_MODELS_PER_IMPUTATION
    return _by_count(regression, search, *limits)


def _by_count(regression: Regression, search: str, cheap: int, possible: int) -> type[Subset]:
    models = regression.space.count
    if search == "enumerate" and models > 2**possible:
        raise DataError(
            f"{regression.space.terms} free terms give about 2^{models.bit_length() - 1} models, "
            f"and here enumeration takes 2^{possible} at most. Use search='mcmc', or set "
            "max_size=."
        )
    return _enumerate_or_move(
        regression, search == "enumerate" or (search == "auto" and models <= 2**cheap)
    )


def _enumerate_or_move(regression: Regression, enumerates: bool) -> type[Subset]:
    if not enumerates and regression.space.skips_a_size:
        raise DataError(
            "the model prior excludes a size between two that it allows, which a search cannot "
            "cross. Give that size some weight, or use search='enumerate'."
        )
    return AllModels if enumerates else Moves


def choose_sampler(sampler: str, overridden: list[str]) -> str:
    """Return "gibbs", "pymc" or "plain", never ignoring the methods that a subclass changed."""
    choose("sampler", sampler, SAMPLERS)
    if overridden and sampler not in ("auto", "pymc"):
        raise DataError(
            f"sampler={sampler!r} knows only the built-in model, and would ignore your "
            f"{' and '.join(overridden)}. Use sampler='pymc'."
        )
    return ("pymc" if overridden else "gibbs") if sampler == "auto" else sampler


def check_plain(regression: Regression, search: str, draws: int) -> None:
    """Refuse what the paper's estimator does not cover."""
    if not isinstance(regression.covariates, NormalModel):
        raise DataError(
            "sampler='plain' imputes from a joint normal model, so it cannot fill gaps in "
            "factors, two-valued columns, products or powers. Use sampler='gibbs'."
        )
    if regression.g is None or search == "mcmc":
        raise DataError(
            "sampler='plain' sums over all models at a fixed g. "
            "For a mixture of g-priors or search='mcmc', use sampler='gibbs'."
        )
    if len(regression.data.covariate_gaps[0]) * draws > 5e7:
        raise DataError(
            "sampler='plain' cannot work with this many gaps: a single imputation would take all "
            "the weight. Use sampler='gibbs'."
        )
