"""Tables 2 to 4 of Dardanoni, De Luca, Modica and Peracchi (2015), in form.

Their survey, SHARE, is not public. This one is simulated to resemble their South region: its size,
the means and spreads of Table 1, and the complete-case coefficients of Table 2 as the truth.
Income is imputed badly on purpose, so the four patterns that lack it are the ones to distrust.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import missbma as mb
from studies._common import Settings, Table, main, with_error

ROWS, IMPUTATIONS = 9708, 5
# These fits take nearly all of the time.
PRECISIONS = (0.1, 0.01, 0.001)
TRUTH = {
    "adl": -0.0482,
    "chronic": 0.0118,
    "grip": 0.0027,
    "age": -0.0082,
    "male": 0.0292,
    "education": 0.0839,
    "income": 0.1045,
    "worth": 0.0023,
    "Intercept": 2.6589,
}
MISSING = {"grip": 0.05, "income": 0.37, "worth": 0.68}
# The paper's M1 to M7.
PATTERNS = [
    "worth",
    "income",
    "income+worth",
    "grip",
    "grip+worth",
    "grip+income",
    "grip+income+worth",
]


def survey(rows: int, rng: np.random.Generator) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Return the table with gaps, and its imputations. Continuous covariates are centred."""
    age, male = rng.uniform(-15, 15, rows), rng.binomial(1, 0.5, rows)
    education, means = rng.binomial(1, 0.3, rows), rng.normal(size=rows)
    full = pd.DataFrame(
        {
            "adl": rng.negative_binomial(0.1, 1 / 3, rows),
            "chronic": rng.poisson(1.6 * np.exp(age / 40)),
            "grip": 16 * (male - 0.5) - 0.4 * age + rng.normal(0, 7, rows),
            "age": age,
            "male": male,
            "education": education,
            "income": education - 0.3 + 1.2 * means + rng.normal(0, 2, rows),
            "worth": 2 * means + rng.normal(0, 3.3, rows),
        }
    )
    full["fluency"] = rng.poisson(np.exp(full.assign(Intercept=1) @ pd.Series(TRUTH)))
    data = full.assign(**{x: full[x].mask(rng.random(rows) < p) for x, p in MISSING.items()})
    sound = mb.impute(
        data, IMPUTATIONS, method="normal", random_seed=rng, cores=1, progressbar=False
    )
    # A hot deck: any observed income, whatever the rest of the row says.
    donors = data["income"].dropna()
    return data, [
        table.assign(income=data["income"].fillna(pd.Series(rng.choice(donors, rows))))
        for table in sound
    ]


def fitted(data: pd.DataFrame, filled: Any = None, prior: Any = "bic", seed: int = 0) -> Any:
    """Average the Poisson models: 128 of them if there are gaps, else one."""
    model = mb.BlockBAML("fluency ~ .", data, filled, family="poisson", prior=prior)
    return model.fit(random_seed=seed, cores=1, progressbar=False)


def cells(table: pd.DataFrame, mean: str = "mean", sd: str = "sd") -> pd.Series:
    """Write each row's estimate with its standard deviation."""
    return table.apply(lambda row: with_error(row[mean], row[sd], 4), axis=1)


def fill_in_effects(filled: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the completed tables' marginal effects by Rubin's rules."""
    each = pd.concat([fitted(table).marginal_effects() for table in filled])
    means, variances = each["mean"].groupby(level=0), (each["sd"] ** 2).groupby(level=0)
    total = variances.mean() + (1 + 1 / len(filled)) * means.var()
    return pd.DataFrame({"mean": means.mean(), "sd": total**0.5})


def as_table(title: str, columns: dict[str, pd.Series]) -> Table:
    """Set columns side by side, in the paper's order of variables."""
    frame = pd.DataFrame(columns)
    frame = frame.loc[[name for name in TRUTH if name in frame.index]]
    return Table(title, ["Variable", *columns], frame.reset_index().to_numpy().tolist(), digits=4)


def run(settings: Settings) -> Iterator[Table]:
    """Analyse one survey, as the paper does. There is nothing to replicate."""
    rows = 1500 if settings.quick else ROWS
    data, filled = survey(rows, np.random.default_rng(settings.seed))
    priors: dict[str, Any] = {"AIC": "aic", "BIC": "bic"}
    for precision in () if settings.quick else PRECISIONS:
        priors[f"Conjugate {precision}"] = mb.Conjugate(precision, guess=15)
    fits = {name: fitted(data, filled, prior, settings.seed) for name, prior in priors.items()}

    simple, complete = fits["BIC"].compare(), data.dropna()
    yield as_table(
        f"Table 2: coefficients (sd), from {rows:,} rows of which {len(complete):,} are complete",
        {
            "Truth": pd.Series(TRUTH),
            "Complete cases": cells(simple, "complete_case", "complete_case_sd"),
            "Fill-in": cells(simple, "fill_in", "fill_in_sd"),
            **{name: cells(fit.coefficients()) for name, fit in fits.items()},
        },
    )
    yield as_table(
        "Table 3: marginal effects (sd)",
        {
            "Complete cases": cells(fitted(complete).marginal_effects()),
            "Fill-in": cells(fill_in_effects(filled)),
            **{name: cells(fit.marginal_effects()) for name, fit in fits.items()},
        },
    )
    yield Table(
        "Table 4: the two likeliest models, with 1 for a pattern that is not trusted",
        ["Prior", *PATTERNS, "Probability (Monte Carlo error)"],
        [
            [name, *(int(x in top.blocks) for x in PATTERNS), with_error(top.prob, top.mcse, 3)]
            for name, fit in fits.items()
            for top in fit.top_models(2).itertuples()
        ],
    )


if __name__ == "__main__":
    main(run, __doc__)
