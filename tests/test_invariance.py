"""A scheme's answer depends on the data, and not on how the table or the formula is written.

Each case draws a small table and a formula. Exact answers must agree to rounding, and simulated
ones within their reported Monte Carlo errors.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
import pytest

import missbma as mb

N = 70
ROUNDING, ERRORS = 1e-6, 5
RUN = {"progressbar": False, "cores": 1}
NUMBERS = ("a", "b", "c", "z", "y")


def draw_table(rng, gaps=(), empty_cell=False):
    """Numbers a, b and c, factors f, g and h, an auxiliary z and a response y."""
    a, b, c, z, noise = rng.normal(size=(5, N))
    f, g, h = (rng.permutation(np.resize(list(levels), N)) for levels in ("uvw", "pq", "kl"))
    cell = (f == "u") & (g == "p")
    if empty_cell:
        g[cell] = "q"
    else:
        g[np.argsort(f, kind="stable")] = np.resize(list("pq"), N)
    a += 0.8 * (f == "v")
    b += 0.5 * a
    y = 0.3 * a + 0.25 * c + 0.5 * (f == "w") + 0.3 * a * (g == "p") + noise
    table = pd.DataFrame({"a": a, "b": b, "c": c, "f": f, "g": g, "h": h, "z": a + z, "y": y})
    return table.assign(**{name: table[name].mask(rng.random(N) < 0.15) for name in gaps})


def mains(rng):
    return ["a", "c", "f", *rng.permutation(["b", "g", "h"])[:2]]


def products(rng):
    return ["a", "b", "c", "f", "g", *rng.permutation(["a:b", "a:f", "a:g", "I(a^2)"])[:2]]


def cells(rng):
    return ["c", "f", "g", "f:g", rng.choice(["a", "b"])]


def no_margins(rng):
    return ["c", *[["a:f", "a:g"], ["f:g", "g:h"], ["a:f", "a:g:h", "a:f:h"]][rng.integers(3)]]


def only(term):
    return lambda rng: [term]


# Each recoding takes and returns a table and its formula's terms.


def rename_levels(table, terms, rng):
    return table.replace({"u": "x", "p": "r", "k": "m"}), terms


def reorder_levels(table, terms, rng):
    levels = {name: sorted(table[name].dropna().unique()) for name in "fgh"}
    shuffled = {k: pd.Categorical(table[k], [v[-1], *v[:-1]]) for k, v in levels.items()}
    return table.assign(**shuffled), terms


def reorder_terms(table, terms, rng):
    return table, [":".join(rng.permutation(term.split(":"))) for term in reversed(terms)]


def reorder_columns(table, terms, rng):
    return table[rng.permutation(table.columns)], terms


def reorder_rows(table, terms, rng):
    return table.iloc[rng.permutation(N)], terms


def rescale(table, terms, rng):
    units = {name: 10 ** rng.uniform(-4, 4) for name in NUMBERS}
    units["a"] *= -1
    return table.assign(**{name: table[name] * units[name] for name in NUMBERS}), terms


def shift(table, terms, rng):
    """Move the numbers that enter no power, and no product whose other part is not a term."""
    sets = [set(term.split(":")) for term in terms]
    fixed = {x for s in sets for x in s if len(s) > 1 and s - {x} not in sets}
    free = [x for x in NUMBERS if x not in fixed and f"I({x}^2)" not in terms]
    return table.assign(**{x: table[x] + 100 * table[x].std() for x in free}), terms


RECODINGS = (
    rename_levels, reorder_levels, reorder_terms, reorder_columns, reorder_rows, rescale, shift,
)  # fmt: skip


# Each scheme returns numbers that have no units, beside their errors.


def formula(terms):
    return "y ~ " + (" + ".join(terms) or "1")


def selection(scheme, table, terms, seed, **options):
    inclusion = scheme(formula(terms), table, **options).fit(random_seed=seed, **RUN).inclusion()
    return inclusion[["prob", "mcse"]].rename(lambda term: ":".join(sorted(term.split(":"))))


def any_response(family, table, terms, seed, **options):
    """Levels, counts and times are all made from the ranks of y."""
    ranks = table.y.rank(pct=True)
    y = np.floor(ranks * (1.999 if family == "logit" else 3.999)) + (family == "gamma")
    y = table.y if family == "student" else y
    text = formula(terms).replace("y", "Surv(y, y < 3)", family == "cox")
    fit = mb.BMA(text, table.assign(y=y), family=family, **options).fit(
        random_seed=seed, tolerance=0.01, **RUN
    )
    return fit.inclusion()[["prob", "mcse"]].rename(lambda term: ":".join(sorted(term.split(":"))))


def models(table, terms, seed, **options):
    formulas = {
        "c": "y ~ c",
        "all": formula(terms),
        "rest": formula([t for t in terms if t != "c"]),
    }
    fit = mb.ModelComparison(formulas, table, **options).fit(random_seed=seed, **RUN)
    return fit.summary()[["log_bf", "mcse"]]


def errors(table, terms, seed, **options):
    laws = {"normal": mb.NormalNoise(), "student": mb.StudentNoise(4)}
    model = mb.ErrorComparison(formula(terms), table, laws, **options)
    return model.fit(random_seed=seed, **RUN).summary()[["log_bf", "mcse"]]


def hypotheses(table, terms, seed, family=None, method="approximate-adjusted", **options):
    if family:
        ranks = table.y.rank(pct=True)
        table = table.assign(y=np.floor(ranks * (1.999 if family == "logit" else 3.999)))
    analysis = mb.GLM(formula(terms), family) if family else formula(terms)
    model = mb.InformativeHypotheses(analysis, table, "c = 0; c > 0", **options)
    fit = model.fit(200, method=method, random_seed=seed, **RUN)
    return fit.summary().loc[["H1", "H2"], ["log_bf_u", "mcse"]]


def default_test(scheme, table, terms, seed, **options):
    fit = scheme(formula(terms), table, **options).fit(200, random_seed=seed, **RUN)
    return fit.summary().iloc[:1][["log_bf_u", "mcse"]]


def blocks(table, terms, seed, **options):
    fit = mb.BlockBAML(formula(terms), table, **options).fit(60, random_seed=seed, **RUN)
    return fit.coefficients().loc[["c"], ["mean", "mcse"]] * table.c.std() / table.y.std()


def imputations(table, terms, seed, **options):
    """How often a gap in f gets each level, known by a row that has it, and the mean of y."""
    tables = mb.impute(table, 200, formula=formula(terms), random_seed=seed, **options, **RUN)
    rows, y = table.f.sort_index().dropna().drop_duplicates(), table.y
    draws = pd.DataFrame(
        {row: (t.f == level).mean() for row, level in rows.items()}
        | {"y": (t.y.mean() - y.mean()) / y.std()}
        for t in tables
    )
    return pd.DataFrame({"mean": draws.mean(), "mcse": draws.sem()})


class Case(NamedTuple):
    """`gaps` has a letter for each incomplete column."""

    answer: Callable
    terms: Callable
    gaps: str = ""
    auxiliary: str = ""
    empty_cell: bool = False


REGRESSIONS = {
    "LinearBMA": partial(selection, mb.LinearBMA),
    "RobustBMA": partial(selection, mb.RobustBMA),
    "ModelComparison": models,
    "ErrorComparison": errors,
    "InformativeHypotheses": hypotheses,
    "BlockBAML": blocks,
}
DESIGNS = {
    "complete": (products,),
    "no margins": (no_margins,),
    "empty cell": (cells, "", "", True),
    "gaps in numbers": (mains, "acy"),
    "gaps in factors": (mains, "af"),
    "gaps in products": (products, "a"),
    "gaps by an empty cell": (cells, "g", "", True),
    "auxiliary": (mains, "a", "z"),
}
CASES = {
    f"{scheme}, {name}": Case(answer, *design)
    for scheme, answer in REGRESSIONS.items()
    for name, design in DESIGNS.items()
} | {
    "BMA, logit, no margins": Case(partial(any_response, "logit"), no_margins),
    "BMA, Poisson, BIC": Case(partial(any_response, "poisson", prior="bic"), cells),
    "BMA, student, forced": Case(partial(any_response, "student", always=["f"]), mains, "acy"),
    "BMA, gamma, gaps in products": Case(partial(any_response, "gamma"), products, "a"),
    "BMA, ordered, auxiliary": Case(partial(any_response, "ordered-logit"), mains, "afy", "z"),
    "BMA, Cox, empty cell": Case(partial(any_response, "cox"), cells, "g", "", True),
    "standardised": Case(partial(hypotheses, standardize=True), mains),
    "adjusted fractional": Case(partial(hypotheses, method="adjusted-fractional"), products),
    "logit": Case(partial(hypotheses, family="logit"), products),
    "ordered logit": Case(partial(hypotheses, family="ordered-logit"), mains),
    "Poisson, gaps": Case(partial(hypotheses, family="poisson"), mains, "cf"),
    "TTest": Case(partial(default_test, mb.TTest), only("g")),
    "TTest, gaps": Case(partial(default_test, mb.TTest), only("g"), "yg", "z"),
    "Anova": Case(partial(default_test, mb.Anova), only("f")),
    "Anova, gaps": Case(partial(default_test, mb.Anova), only("f"), "yf", "z"),
    "impute": Case(imputations, mains, "afy", "z"),
    "impute, products": Case(imputations, products, "afy"),
}


def assert_agree(first, second, what):
    (one, one_error), (two, two_error) = first.to_numpy().T, second.loc[first.index].to_numpy().T
    allowed = ERRORS * np.hypot(one_error, two_error) + ROUNDING
    assert (abs(one - two) <= allowed).all(), f"{what}:\n{first}\n{second}"


# Small tables and short runs raise doubts, which are not the subject here.
@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
@pytest.mark.parametrize("name", CASES)
def test_the_answer_survives_recoding(name):
    case, rng = CASES[name], np.random.default_rng(crc32(name.encode()))
    table, terms = draw_table(rng, case.gaps, case.empty_cell), case.terms(rng)
    answer = partial(case.answer, seed=rng, auxiliary=list(case.auxiliary))
    first = answer(table, terms)
    # Simulations take longer, so they get all the recodings at once.
    for steps in [RECODINGS] if first["mcse"].any() else [(step,) for step in RECODINGS]:
        recoded = table, terms
        for step in steps:
            recoded = step(*recoded, rng)
        what = f"{formula(terms)} after {', '.join(step.__name__ for step in steps)}"
        assert_agree(first, answer(*recoded), what)


REDUNDANT = {
    "rescaled copy": lambda table: 2.54 * table.a,
    "total": lambda table: table.a + table.b,
    "last dummy": lambda table: 1 - table.u - table.v,
}
TERMS = ["a", "b", "c", "u", "v"]


def odds_in_selection(table, extra, seed):
    model = mb.LinearBMA(formula(TERMS + extra), table, model_prior="uniform", always=["b", "v"])
    top = model.fit(random_seed=seed, **RUN).top_models(16)
    pair = top[top["terms"].isin([("a", "b", "u", "v"), ("b", "c", "u", "v")])].sort_values("terms")
    error = (pair["mcse"] / pair["prob"]).sum()
    return pd.DataFrame({"log_bf": np.diff(np.log(pair["prob"])), "mcse": error})


def odds_in_comparison(table, extra, seed):
    formulas = {"a": "y ~ a + u", "b": "y ~ b + c + v", "other": formula(["c", *extra])}
    fit = mb.ModelComparison(formulas, table).fit(random_seed=seed, **RUN)
    return fit.summary().loc[["b"], ["log_bf", "mcse"]]


def odds_of_hypotheses(table, extra, seed, imputer):
    return hypotheses(table, TERMS, seed, auxiliary=extra, imputer=imputer)


ODDS = {
    "LinearBMA": odds_in_selection,
    "ModelComparison": odds_in_comparison,
    "InformativeHypotheses": partial(odds_of_hypotheses, imputer="auto"),
    "chained": partial(odds_of_hypotheses, imputer="chained"),
}


@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
@pytest.mark.parametrize("gaps", ["", "ac"])
@pytest.mark.parametrize("scheme", ODDS)
def test_a_redundant_column_moves_no_bayes_factor_between_other_models(scheme, gaps):
    rng = np.random.default_rng(crc32(f"{scheme} {gaps}".encode()))
    table = draw_table(rng, gaps)
    # A prior that a redundant column switches on shows most where columns are close.
    close = table.a.fillna(table.b) + 0.05 * rng.normal(size=N)
    table = table.assign(b=close, u=1.0 * (table.f == "u"), v=1.0 * (table.f == "v"))
    first = ODDS[scheme](table, [], rng)
    for name, column in REDUNDANT.items():
        assert_agree(first, ODDS[scheme](table.assign(extra=column), ["extra"], rng), name)
