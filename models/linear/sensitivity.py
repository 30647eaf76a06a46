"""Fits a selection under each scenario."""

from concurrent.futures import Executor
from typing import Any

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError, listing
from missbma.data.gaps.shifts import variable_of
from missbma.diagnostics.linear.sensitivity import AS_SPECIFIED, Outcome, Sensitivity
from missbma.models import options
from missbma.models.linear import scenarios

_COMPLETE, _CHAINED = "complete rows", "chained imputations"
_NOT_SHIFTED = (
    "No column was shifted, since no numeric covariate lacks a tenth of its values where there is "
    "a response. Name any that you want, as in shifts={'income': [-1, 1]}."
)
_APPROXIMATE = (
    "Chained equations only approximate survival times, trials, weights and heavy tails. Even if "
    "the model is right they pull the strong slope of an incomplete column toward 0, by as much as "
    "a fifth, so such a move is no evidence against the fit."
)


def sensitivity(
    model: Any,
    priors: Any,
    shifts: Any,
    random_seed: options.RandomSeed,
    progressbar: bool,
    cores: int | None,
    executor: Executor | None,
    fit_options: dict[str, Any],
) -> Sensitivity:
    """See `BMA.sensitivity`. A scenario that the user asked for must run; a default one may not."""
    seed, notes, doubts = options.as_seed(random_seed), list[str](), list[str]()
    by_pymc = model.uses_pymc(fit_options.get("sampler", "auto"))
    has_gaps = model.design.formula_gaps[model.design.responded].any()
    planned = [(*pair, priors is not None) for pair in scenarios.priors(model, priors)]
    planned += [(_COMPLETE, lambda: scenarios.complete_rows(model), False)] * int(has_gaps)
    moves = [(*pair, shifts is not None) for pair in scenarios.shifts(model, shifts)]
    if by_pymc and moves and shifts is None:
        notes.append("No column was shifted, since only the compiled sampler can do that.")
        moves = []
    elif not moves and (has_gaps if shifts is None else np.size(shifts)):
        notes.append(_NOT_SHIFTED)
    models: dict[str, list[Any]] = {AS_SPECIFIED: [model]}
    with options.runner_for_refits(by_pymc, cores, executor, progressbar) as runner:
        for name, make, is_asked in [*planned, *[(_CHAINED, None, False)] * int(has_gaps), *moves]:
            try:
                if make:
                    models[name] = [make()]
                else:
                    models[name], unsettled = scenarios.chained(
                        model, runner, np.random.default_rng(seed)
                    )
                    doubts += [f"Under {name!r}: {doubt}" for doubt in unsettled]
            except DataError as error:
                if is_asked:
                    raise DataError(f"the scenario {name!r} cannot be fitted: {error}") from None
                notes.append(f"The scenario {name!r} was not run: {error}")
        tasks = [
            (each, _options(fit_options, seed + i, len(group)))
            for group in models.values()
            for i, each in enumerate(group)
        ]
        results = iter(runner.collect("Refitting", _fit, tasks, len(tasks)))
    outcomes = {}
    for name, group in models.items():
        each = [next(results) for _ in group]
        outcome = each[0] if len(each) == 1 else Outcome.pooled(each)
        outcomes[name] = _comparable(outcome, group[0].design, model.design)
        new = [
            text
            for text in outcome.warnings
            if name == AS_SPECIFIED or text not in outcomes[AS_SPECIFIED].warnings
        ]
        doubts += [f"Under {name!r}: {text}" for text in new]
    facts = {"Formula": model.design.spec.formula, "Seed": str(seed)}
    for name, (each, *_) in models.items():
        notes += _about_complete_rows(each.design, model.design) if name == _COMPLETE else []
        notes += [
            f"Under {name!r}, {column!r} has no gaps to shift."
            for column, d in each._shift.items()
            if d and not np.isnan(each.design.base[:, variable_of(each.design, column)]).any()
        ]
    if _CHAINED in models:
        notes.append(
            f"The results of {len(models[_CHAINED])} chained imputations are averaged. They use "
            "predictive mean matching, and take no shift."
        )
    options.raise_doubts(doubts[:1], depth=2)
    roles = model.design.roles
    if _CHAINED in models and (roles.response or roles.weights or model.family.name == "student"):
        doubts.append(_APPROXIMATE)
    return Sensitivity(outcomes, facts, (*notes,), (*doubts,))


def _about_complete_rows(own: Design, first: Design) -> list[str]:
    """Say how many they are, how far chance moves them, and which levels they lack."""
    kept, rows = len(own.y), first.responded.sum()
    notes = [
        f"{kept:,} of the {rows:,} rows with a response are complete. By chance alone, their "
        f"coefficients move by up to about {np.sqrt(1 - kept / rows):.1f} of their own sd, and "
        "twice that at times."
    ]
    left = {v.name: v.levels or () for v in own.spec.variables + own.spec.outcomes}
    for variable in first.spec.variables + first.spec.outcomes:
        lost = [x for x in variable.levels or () if x not in left.get(variable.name, ())]
        if lost and variable.name in left:
            notes.append(
                f"The complete rows lack {variable.name!r} = {listing(lost, 5)}, so there it is "
                "not the same variable."
            )
    return notes


def _options(fit_options: dict[str, Any], seed: int, averaged: int) -> dict[str, Any]:
    """The errors of fits that are averaged may each be larger."""
    looser = {"tolerance": fit_options.get("tolerance", 0.005) * np.sqrt(averaged)}
    return fit_options | {"random_seed": seed} | (looser if averaged > 1 else {})


def _fit(task: tuple[Any, dict[str, Any]]) -> Outcome:
    with options.collect_doubts():
        return Outcome.of(task[0].fit(progressbar=False, cores=1, **task[1]))


def _comparable(outcome: Outcome, own: Design, first: Design) -> Outcome:
    """Leave out the coefficients that mean something else, as under another reference level."""
    before = {variable.name: variable for variable in first.spec.variables}
    recoded = {
        j
        for j, v in enumerate(own.spec.variables)
        if v.name not in before
        or v.state != before[v.name].state
        or (v.factor and (v.levels or ())[:1] != (before[v.name].levels or ())[:1])
    }
    kept = [not recoded & {atom.variable for atom in p.atoms} for p in own.spec.products]
    return outcome._replace(columns=outcome.columns.loc[np.array(kept, bool)])
