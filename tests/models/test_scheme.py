from types import SimpleNamespace

import numpy as np
import pytest

import missbma as mb
from missbma.inference.errors import Unsolvable
from missbma.models.scheme import Scheme


class Toy(Scheme):
    _hooks = ("noise", "build_model")

    def noise(self):
        return 1

    def build_model(self):
        return None

    def fit(self, solve, random_seed=None):
        return self._fit_with(solve, random_seed, False, 1, None)


def test_each_hook_counts_as_overridden_in_a_subclass_a_mixin_or_an_instance():
    class Louder:
        def noise(self):
            return 2

    class Mixed(Louder, Toy):
        pass

    class Plain(Toy):
        pass

    model = Mixed()
    assert (Plain()._overridden(), model._overridden()) == ([], ["noise"])
    model.build_model = lambda: None
    assert model._overridden() == ["noise", "build_model"]


def test_an_invented_seed_repeats_the_generator():
    fit = Toy().fit(lambda _, rng, seed: SimpleNamespace(warnings=(), x=rng.random(), seed=seed))
    assert fit.x == np.random.default_rng(fit.seed).random()


def test_doubts_point_at_the_call_of_fit():
    def call():
        return Toy().fit(lambda *_: SimpleNamespace(warnings=("too short",)))

    with pytest.warns(mb.ConvergenceWarning, match="too short") as caught:
        call()
    assert (caught[0].filename, caught[0].lineno) == (__file__, call.__code__.co_firstlineno + 1)


def test_a_refusal_of_the_array_layer_is_a_data_error():
    def solve(*_):
        raise Unsolvable("no model is left.")

    with pytest.raises(mb.DataError, match="no model is left"):
        Toy().fit(solve)
