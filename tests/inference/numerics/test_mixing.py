import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from missbma.inference.numerics.mixing import ess, mcse, r_hat

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def autoregressive(phi, shape, seed=0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=shape), axis=1)


@pytest.mark.parametrize("phi", [-0.7, 0, 0.6, 0.99])
@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 12), (1, 300)])
def test_equal_to_arviz(phi, shape):
    draws = autoregressive(phi, (*shape, 3, 2))
    named = xr.Dataset({"x": (("chain", "draw", "a", "b"), draws)})
    np.testing.assert_allclose(ess(draws), az.ess(named, method="mean")["x"], rtol=1e-8)
    np.testing.assert_allclose(mcse(draws), az.mcse(named, method="mean")["x"], rtol=1e-8)
    if shape[0] > 1:
        np.testing.assert_allclose(r_hat(draws), az.rhat(named, method="split")["x"], rtol=1e-8)


def test_error_is_that_of_theory_across_blocks():
    error = mcse(autoregressive(0.8, (4, 4000, 80)))
    np.testing.assert_allclose(error, 1 / (1 - 0.8) / np.sqrt(16000), rtol=0.25)


@pytest.mark.parametrize("value", [0, 0.1, 1, 1e-300, 1e300])
@pytest.mark.parametrize("chains", [1, 3])
def test_constants(value, chains):
    draws = np.full((chains, 51), value)
    assert (ess(draws), mcse(draws), r_hat(draws)) == (chains * 51, 0, 1)


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_scale_does_not_matter(scale):
    draws = autoregressive(0.5, (2, 200))
    assert ess(draws * scale) == pytest.approx(ess(draws))
    assert r_hat(draws * scale) == pytest.approx(r_hat(draws))
    assert mcse(draws * scale) / scale == pytest.approx(mcse(draws))


def test_stuck_and_drifting_chains_are_seen():
    stuck = np.repeat([[0.1], [0.9]], 100, axis=1)
    assert r_hat(stuck) == np.inf
    assert mcse(stuck) > 0.2
    assert r_hat(np.arange(100.0)[None]) > 2


def test_shapes():
    assert ess(np.zeros((2, 10, 0))).shape == (0,)
    with pytest.raises(ValueError, match="at least 4 draws"):
        ess(np.zeros((2, 3)))


def test_quick_and_slow_quantities_side_by_side_equal_arviz():
    phis = [0.995, -0.9, 0.8, 0, 0.85, 0.9, 0.95]
    draws = np.stack([autoregressive(phi, (4, 1000), i) for i, phi in enumerate(phis)], axis=-1)
    expected = az.ess(xr.Dataset({"x": (("chain", "draw", "a"), draws)}), method="mean")["x"]
    np.testing.assert_allclose(
        ess(np.insert(draws, 2, 1.0, axis=-1)), np.insert(expected.values, 2, 4000)
    )
