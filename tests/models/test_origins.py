"""Products and powers of columns far from 0, against the same model of centred columns."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import missbma as mb

rng = np.random.default_rng(0)
N = 200
NEAR = pd.DataFrame({name: rng.normal(size=N) for name in "abc"})
NEAR["t"], NEAR["id"] = rng.integers(-9, 11, N).astype(float), rng.choice(list("pqr"), N)
NEAR["y"] = 0.2 * NEAR.a * NEAR.b + 0.3 * NEAR.c + 5e-4 * NEAR.t**3 + rng.normal(size=N)
NEAR["yes"] = 1 * (NEAR.y > 0)
FAR = NEAR.assign(a=NEAR.a + 1e6, b=NEAR.b + 1e6, t=NEAR.t + 2010)
CASES = pytest.mark.parametrize(
    ("right", "highest"),
    [
        ("c + id * (t + I(t ** 2))", "id[q]:I(t ** 2)"),
        ("c + t + I(t ** 2) + I(t ** 3)", "I(t ** 3)"),
        ("c + id * (t + I(t ** 2) + I(t ** 3))", "id[q]:I(t ** 3)"),
        ("c + a * b", "a:b"),
        ("c + id * a", "id[q]:a"),
    ],
)
# A product near 1e12 is stored to 1e-4, which bounds the agreement.
STORED = 2e-3


@CASES
@pytest.mark.parametrize("family", [None, "logit"])
def test_estimates_match_statsmodels_on_centred_columns(right, highest, family):
    formula = f"{'yes' if family else 'y'} ~ {right}"
    theirs = smf.logit(formula, NEAR).fit(disp=False) if family else smf.ols(formula, NEAR).fit()
    analysis = mb.GLM(formula, family) if family else formula
    fit = mb.InformativeHypotheses(analysis, FAR, f"`{highest}` = 0").fit()
    for name in (highest, "c"):
        sd, value = (part[name.replace("[", "[T.")] for part in (theirs.bse, theirs.params))
        assert fit.estimates[name] == pytest.approx(value, abs=STORED * sd)
        assert fit.covariance.loc[name, name] ** 0.5 == pytest.approx(sd, rel=STORED)


@CASES
@pytest.mark.parametrize("family", ["gaussian", "logit"])
def test_block_averaging_of_the_same_imputations(right, highest, family):
    gaps, fits = {"c": NEAR.c.mask(np.arange(N) < 80)}, []
    for table in (NEAR, FAR):
        formula = f"{'y' if family == 'gaussian' else 'yes'} ~ {right}"
        filled = [table.assign(c=gaps["c"].fillna(NEAR.c + NEAR.y / 4))]
        model = mb.BlockBAML(formula, table.assign(**gaps), family=family, imputations=filled)
        fits.append(model.fit().coefficients().loc[[highest, "c"]])
    assert (abs(fits[0] - fits[1])[["mean", "sd"]].max(axis=1) < STORED * fits[0]["sd"]).all()


@CASES
@pytest.mark.parametrize(("method", "m"), [("normal", 4000), ("chained", 200)])
def test_imputations_are_the_same(right, highest, method, m):
    gaps = np.random.default_rng(1).random((N, 2)) < 0.15
    tables = [t.assign(c=t.c.mask(gaps[:, 0]), y=t.y.mask(gaps[:, 1])) for t in (NEAR, FAR)]
    fits = [mb.impute(t, m, formula=f"y ~ {right}", method=method, random_seed=1) for t in tables]
    assert fits[0].notes == fits[1].notes
    near, far = (fit.idata.posterior["x_missing"].to_numpy().reshape(m, -1) for fit in fits)
    error = np.sqrt((near.var(axis=0) + far.var(axis=0)) / m)
    assert (abs(near.mean(axis=0) - far.mean(axis=0)) <= 5 * error).all()


@pytest.mark.parametrize("table", [NEAR, FAR])
def test_collinear_columns_are_still_refused(table):
    table = table.assign(d=0.1 * table.a + 3 * table.b, e=(2.54 * table.c).astype(np.float32))
    for right in ("a * b + d", "c + e", "c + e + id * (t + I(t ** 2))"):
        with pytest.raises(mb.DataError, match="collinear"):
            mb.InformativeHypotheses(f"y ~ {right}", table, "Intercept = 0")
        with pytest.raises(mb.DataError, match="cannot be told"):
            mb.BlockBAML(f"y ~ {right}", table).fit()


def test_intervals_that_rounding_spoils_bring_a_warning():
    near, far = (mb.BlockBAML("y ~ a * b", table).fit() for table in (NEAR, FAR))
    with pytest.warns(mb.ConvergenceWarning, match="far from 0"):
        np.testing.assert_allclose(far.predict()["mean"], near.predict()["mean"], atol=STORED)
