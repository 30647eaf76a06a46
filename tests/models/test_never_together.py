"""Every scheme doubts a link that no row shows."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import missbma as mb
from missbma.data.table_design import table_design
from missbma.diagnostics.imputation.convergence import never_together

RUN = {"random_seed": 1, "progressbar": False}
SHORT = {"draws": 200, "tolerance": 1} | RUN
SCHEMES = {
    "selection": lambda data: mb.LinearBMA("y ~ x + z", data).fit(**SHORT),
    "product": lambda data: mb.LinearBMA("y ~ x * z", data).fit(**SHORT),
    "robust": lambda data: mb.RobustBMA("y ~ x + z", data).fit(**SHORT),
    "formulas": lambda data: mb.ModelComparison(
        {"z": "y ~ z", "x": "y ~ x", "both": "y ~ x + z"}, data
    ).fit(**SHORT),
    "hypotheses": lambda data: mb.InformativeHypotheses("y ~ x + z", data, "x > 0").fit(40, **RUN),
    "t test": lambda data: mb.TTest("y ~ g", data, auxiliary=["x"]).fit(40, **RUN),
    "anova": lambda data: mb.Anova("y ~ g", data, auxiliary=["x"]).fit(40, **RUN),
    "impute": lambda data: mb.impute(data, 4, **RUN),
}
DOUBT = "'y' is never observed in the same row as 'x'."

pytestmark = pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")


def table(shared):
    """Return 80 rows, of which `shared` have both x and y."""
    z, x, y = np.random.default_rng(0).normal(size=(3, 80)).cumsum(axis=0)
    data = pd.DataFrame({"z": z, "x": x, "y": y, "g": ["a", "b"] * 40})
    return data.assign(x=data.x.mask(data.index >= 40 + shared), y=data.y.mask(data.index < 40))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_column_that_shares_no_row_with_the_response_warns_once(scheme):
    with pytest.warns(mb.ConvergenceWarning, match=DOUBT):
        fit = SCHEMES[scheme](table(shared=0))
    assert sum(DOUBT in text for text in fit.warnings) == 1
    assert "same row" not in " ".join(SCHEMES[scheme](table(shared=15)).warnings)


def test_a_comparison_of_errors_refuses_because_its_flat_prior_cannot_supply_the_link():
    errors = {"normal": mb.NormalNoise(), "t": mb.StudentNoise(4)}
    with pytest.raises(mb.DataError, match="the 0 rows that have the response"):
        mb.ErrorComparison("y ~ x + z", table(shared=0), errors)


def test_selection_does_not_doubt_an_auxiliary_column_that_it_never_links_to_the_response():
    data = table(shared=0)
    data.loc[::7, "z"] = np.nan
    fit = mb.LinearBMA("y ~ z", data, auxiliary=["x"]).fit(**SHORT)
    assert "same row" not in " ".join(fit.warnings)


@pytest.mark.parametrize("seed", range(20))
def test_the_pairs_are_those_that_a_plain_search_finds(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(16, 5)), columns=[*"abcde"])
    for name in data:
        data.loc[rng.choice(16, rng.integers(8, 13), replace=False), name] = np.nan
    pairs = [pair for pair in combinations(data, 2) if data[list(pair)].dropna().empty]
    found = never_together(table_design(data))
    assert len(found) == bool(pairs)
    if pairs:
        first = min(later for _, later in pairs)
        partners = [earlier for earlier, later in pairs if later == first]
        assert {name for name in data if repr(name) in found[0]} == {first, *partners}
        others = len(pairs) - len(partners)
        assert (f"({others})" in found[0]) == bool(others)
