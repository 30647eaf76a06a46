"""A user's family, prior or executor, in selection for any response."""

import pickle
from concurrent.futures import Executor, Future

import numpy as np
import pandas as pd
import pytest
from scipy import special
from twins.families import draw_table
from twins.fitting import assert_agree, fit

import missbma as mb


class Counts(mb.IndexFamily):
    def inverse_link(self, eta):
        return np.exp(eta)

    def variance(self, mean):
        return mean

    def log_density(self, y, eta):
        return y * eta - np.exp(eta)


class Logistic(Counts):
    response = "binary"

    def inverse_link(self, eta):
        return special.expit(eta)

    def variance(self, mean):
        return mean * (1 - mean)

    def log_density(self, y, eta):
        return special.log_expit(np.where(y == 1, eta, -eta))


@pytest.mark.parametrize(("own", "name"), [(Counts(), "poisson"), (Logistic(), "logit")])
def test_a_users_family_gives_the_built_in_ones_answer(own, name, tmp_path):
    table = mb.ampute(draw_table(name), 0.2, columns=["a"], random_seed=1)
    made = fit("y ~ a + b", table, 2, {"tolerance": 0.01}, family=own)
    assert_agree(made, fit("y ~ a + b", table, family=name))
    made.save(path := tmp_path / "own.nc")
    pd.testing.assert_frame_equal(
        mb.load(path, family=own).predict(table[:4]), made.predict(table[:4])
    )
    assert mb.load(path).coefficients().equals(made.coefficients())
    with pytest.raises(mb.DataError, match="own family"):
        mb.load(path).predict()
    if name == "poisson":
        with pytest.raises(mb.DataError, match=r"simulate\(eta, rng\)"):
            made.predict(kind="response")


def test_what_a_users_family_raises_in_a_sweep_reaches_the_user():
    class Tiring(Counts):
        calls = 0

        def log_density(self, y, eta):
            Tiring.calls += 1
            if Tiring.calls > 1000:
                raise OverflowError("tired")
            return super().log_density(y, eta)

    with pytest.raises(OverflowError, match="tired"):
        fit("y ~ a + b", draw_table("poisson"), family=Tiring())


def test_a_users_mixture_of_g_is_the_built_in_one():
    class Own(mb.GPrior):
        def log_density(self, g, n, k):
            return np.log(0.5) - 1.5 * np.log1p(g)

    table = draw_table("logit")
    own, named = (
        fit("y ~ a + b", table, i, family="logit", prior=p)
        for i, p in enumerate([Own(), "hyper-g"])
    )
    assert_agree(own, named)
    assert "g" in own.idata.posterior


class Pickling(Executor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(
            pickle.loads(pickle.dumps(function(*pickle.loads(pickle.dumps(arguments)))))
        )
        return future


@pytest.mark.parametrize("family", ["ordered-probit", Counts()], ids=["built in", "own"])
@pytest.mark.filterwarnings("ignore::missbma.ConvergenceWarning")
def test_a_seed_gives_one_result_wherever_it_runs(family):
    table = mb.ampute(draw_table("ordered-probit"), 0.2, columns=["a"], random_seed=1)
    short = {"draws": 100, "tune": 50}
    with Pickling() as executor:
        runs = [short, short | {"cores": 2}, short | {"cores": None, "executor": executor}]
        first, *others = (
            fit("y ~ a + b", table, 1, run, family=family).coefficients() for run in runs
        )
    assert all(first.equals(other) for other in others)
