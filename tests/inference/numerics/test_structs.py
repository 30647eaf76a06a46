import copy
import pickle

import numpy as np
import pytest

from missbma.inference.arrays import Floats
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.structs import Constants, State


class Weights(Constants):
    values: Floats
    factor: float = 2


class Total(State):
    weights: Weights
    by_row: Floats
    rows: int = 0
    total: float = 0.0

    def add(self, row):
        self.by_row[row] += self.weights.factor * self.weights.values[row, -1]
        self.total += self.by_row[row]
        self.rows += 1

    @kernel
    def add_all(self):
        for row in range(len(self.by_row)):
            self.add(row)


def total():
    # The transpose is not contiguous in the way that kernels assume.
    return Total(Weights(np.arange(6.0).reshape(2, 3).T), np.zeros(3))


def test_python_and_kernels_see_each_others_changes():
    state = total()
    state.add(0)
    state.add_all()
    assert (state.rows, state.total, state.by_row.tolist()) == (4, 6 + 12 + 8 + 10, [12, 8, 10])
    assert isinstance(state.weights.factor, float)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_has_memory_of_its_own(duplicate):
    state = total()
    state.add_all()
    other = duplicate(state)
    other.add_all()
    assert (state.rows, state.by_row.tolist()) == (3, [6, 8, 10])
    assert (other.rows, other.by_row.tolist()) == (6, [12, 16, 20])


def test_copies_share_constants_and_no_array_can_be_replaced():
    state = total()
    assert copy.deepcopy(state).weights is state.weights
    with pytest.raises(AttributeError, match="in place"):
        state.by_row = np.zeros(1)
