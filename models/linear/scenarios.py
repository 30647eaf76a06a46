"""The same selection under other priors, on other rows, and with its gaps filled in other ways."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from missbma.data.design import Design, Variable
from missbma.data.errors import DataError
from missbma.data.gaps.shifts import as_shift, with_shift
from missbma.inference.running.runner import Runner
from missbma.models.families.dispersed import LOG_LINEAR
from missbma.models.families.selectable import is_gaussian
from missbma.models.imputation.designs import impute_chained
from missbma.models.linear import responses
from missbma.models.priors.base import Prior
from missbma.models.priors.model_priors import ModelPrior
from missbma.models.priors.names import MODEL_PRIORS, PRIORS, as_model_prior, as_prior

Scenarios: TypeAlias = Iterator[tuple[str, Callable[[], Any]]]
"""Names, each with a function that makes that scenario's model or raises `DataError`."""

OTHER_PRIORS = ("unit-information", "hyper-g/n", "robust")
MUCH_MISSING = 0.1
SHIFTS = (-1.0, 1.0)
IMPUTATIONS = 20


def priors(model: Any, given: Any) -> Scenarios:
    """Vary the prior on the coefficients or on the models."""
    if given is None:
        given = [name for name in OTHER_PRIORS if PRIORS[name] is not model.prior]
        size = model._specification.prior.dimensions
        given += ["ric"] * (size.p**2 > size.n and model.prior is not PRIORS["ric"])
        given.append("beta-binomial" if model.model_prior.describe() == "uniform" else "uniform")
    for prior in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        on_models = isinstance(prior, ModelPrior) or (
            isinstance(prior, str) and prior in MODEL_PRIORS
        )
        own: Prior | ModelPrior = as_model_prior(prior) if on_models else as_prior(prior)
        name = prior if isinstance(prior, str) else _described(own, model)
        field = "model_prior" if on_models else "prior"
        yield f"{field.replace('_', ' ')} {name}", partial(_changed, model, **{field: own})


def _described(prior: Prior | ModelPrior, model: Any) -> str:
    if isinstance(prior, Prior):
        prior = prior.for_data(model._specification.prior.dimensions)
    return prior.describe()


def shifts(model: Any, given: Any) -> Scenarios:
    """Shift each much-missing number down and up, or as `given`."""
    design = model.design
    if isinstance(given, Mapping):
        given = [{name: d} for name, each in given.items() for d in np.ravel(each).tolist()]
    elif given is not None and (isinstance(given, str) or not isinstance(given, Iterable)):
        given = [given]
    given = list(SHIFTS if given is None else given)
    amounts = [as_shift({"": d})[""] for d in given if not isinstance(d, Mapping)]
    share = np.isnan(design.base[design.responded]).mean(axis=0)
    lacking = [
        next((s for s in v.sources if s in model._shift), v.name)
        for v, own in zip(design.spec.variables, share, strict=True)
        if own >= MUCH_MISSING and not (v.levels or v.auxiliary)
    ]
    listed = [{name: model._shift.get(name, 0) + d} for name in lacking for d in amounts]
    for shift in [*listed, *(as_shift(d) for d in given if isinstance(d, Mapping))]:
        name = ", ".join(f"{column} {d:+g} sd" for column, d in shift.items()) or "no shift"
        yield name, partial(_shifted, model, model._shift | shift if shift else {})


def complete_rows(model: Any) -> Any:
    """Drop the rows that lack the response or a variable of the formula."""
    design = model.design
    rows = np.flatnonzero(design.responded & ~design.formula_gaps.any(axis=1))
    if len(rows) < 3:
        raise DataError(f"only {len(rows)} rows are complete.")
    # Coded afresh, these rows may lack a level, or make a column constant.
    smaller = copy.copy(model)
    smaller.auxiliary, smaller._shift = (), {}
    frame = design.once(design.frame.iloc[rows]).drop(
        columns=[c for c in design.frame if str(c) in model.auxiliary]
    )
    smaller.categorical = tuple(name for name in model.categorical if name not in model.auxiliary)
    with warnings.catch_warnings(action="ignore"):
        smaller._read_table(design.spec.formula, frame, design.roles)
    return smaller


def chained(
    model: Any, runner: Runner, rng: np.random.Generator
) -> tuple[list[Any], tuple[str, ...]]:
    """Return a model for each table that chained equations complete, and the imputer's doubts.

    Every number is matched to observed values, which makes the result depend least on normality.
    """
    design, family = model.design, model.family
    offset = design.offset if isinstance(family, LOG_LINEAR) else None
    made = impute_chained(
        _for_imputer(model), IMPUTATIONS, runner, rng, offset, family.name, match_all=True
    )
    filled = (replace(design, base=base, frame=design.completed(base)) for base in made.base())
    return [_changed(model, design=with_shift(own, {}), _shift={}) for own in filled], made.warnings


def _for_imputer(model: Any) -> Design:
    """Describe the response by what tells about the covariates, as a survival time does not."""
    design = model.design
    if design.roles.response:
        y = model._specification.regression.data.responses
        outcomes = tuple(
            Variable(f"response {j + 1}", None, False, "", ()) for j in range(y.shape[1])
        )
        return replace(
            design,
            y=y[:, 0] if len(outcomes) == 1 else y,
            spec=replace(design.spec, outcomes=outcomes),
        )
    is_linear = is_gaussian(model.family) or model.family.name == "student"
    return replace(design, y=design.y - design.offset * is_linear)


def _shifted(model: Any, shift: dict[str, float]) -> Any:
    return _changed(model, design=with_shift(model.design, shift), _shift=shift)


def _changed(model: Any, **attributes: Any) -> Any:
    other = copy.copy(model)
    vars(other).update(attributes)
    responses.check_prior(other.family, other.prior)
    other._specification = other._specify()
    return other
