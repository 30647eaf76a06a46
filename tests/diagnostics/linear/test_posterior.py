import arviz as az
import numpy as np
import pytest


def test_labels(make_fit, table):
    fit = make_fit("y ~ a + b + c", table, [0.5, 0.5], always=("b",))
    idata = fit.idata
    assert idata is fit.idata
    assert list(idata.posterior["term"].values) == ["a", "c"]
    assert list(idata.posterior["cell"].values) == ["c, row p3", "a, row p5"]
    assert list(idata.posterior_x_cov["draw"].values[:2]) == [9, 19]
    assert idata.observed_data["y"].to_series().to_dict() == table["y"].dropna().to_dict()


# A term that is certain has a constant trace, on which ArviZ remarks.
@pytest.mark.filterwarnings("ignore:Your data appears to have a single value")
@pytest.mark.parametrize("exact", [True, False])
def test_arviz_takes_the_whole_result(make_fit, table, exact):
    fit = make_fit("y ~ b + g" if exact else "y ~ a + b", table, [1, 0.3], exact=exact)
    summary = az.summary(fit.idata, round_to=6)
    np.testing.assert_allclose(
        summary.filter(like="beta", axis=0)["mean"].astype(float),
        fit.selection.draws["beta"].mean(axis=(0, 1)),
        atol=1e-5,
    )
    az.plot_trace(fit.idata)
    az.plot_forest(fit.idata)
