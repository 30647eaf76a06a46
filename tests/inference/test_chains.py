import numpy as np
import pytest
from numpy.testing import assert_array_equal

from missbma.inference import chains as module
from missbma.inference.chains import Budget, Chains
from missbma.inference.running.runner import Runner


class Counter:
    """Records the number of the sweep, so that every stored value shows where it came from."""

    def start(self, rng):
        return np.zeros(1)

    def advance(self, state, draws, thin, rng):
        sweeps = state[0] + np.arange(1.0, draws * thin + 1).reshape(draws, thin)
        state += draws * thin
        last = sweeps[:, -1]
        return {"last": last, "mean": sweeps.mean(axis=1), "wide": np.tile(last[:, None], 10)}


def run(budget, error=None):
    with Runner(cores=1) as runner:
        chains = Chains(Counter(), budget, runner, np.random.default_rng(0), ["mean"], [["wide"]])
        chains.sample(error)
    return chains


def test_fixed_draws_follow_the_tuning_whatever_the_error():
    chains = run(Budget(draws=37, tune=5, chains=2), lambda chains: 1.0)
    assert_array_equal(chains["last"], np.tile(np.arange(6, 43), (2, 1)))
    assert not chains.strides


@pytest.mark.parametrize("stored", [10**7, 14_000, 6_000, 100])
def test_thinning_and_strides_stay_aligned_and_lose_no_sweep(monkeypatch, stored):
    monkeypatch.setattr(module, "STORED_VALUES", stored)
    chains = run(Budget(tune=7, chains=2), lambda c: 0.5 / np.sqrt(c.length * c.thin))
    sweeps, stride = chains.length * chains.thin, chains.strides.get("wide", 1)
    assert sweeps >= 10_000
    assert (stride > 1) == (stored < 40_000)
    assert_array_equal(chains["last"][0], 7 + chains.thin * np.arange(1, chains.length + 1))
    assert chains["mean"].mean() == pytest.approx(7 + (sweeps + 1) / 2)
    assert_array_equal(chains["wide"][..., 0], chains["last"][:, stride - 1 :: stride])


def test_an_unreachable_tolerance_stops_at_the_cap():
    chains = run(Budget(chains=1), lambda chains: 1.0)
    assert chains.length * chains.thin == 128_000
