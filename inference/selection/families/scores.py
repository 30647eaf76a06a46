"""The response of a search under AIC or BIC."""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.structs import State
from missbma.inference.parts import Response
from missbma.inference.selection.families.regression import FamilyRegression
from missbma.inference.selection.families.subsets import Subsets

_SLOT_BITS = 16
_WORD = 62
_SCRAMBLE = 0x9E3779B97F4A7C15 - 2**64
"""Knuth's multiplier for hashing, as a signed word."""


class CriterionResponse(Response, State):
    """A subset's score is minus half the criterion, up to a constant.

    Attributes
    ----------
    key
        The present model's indicators, as bits.
    keys, known
        By slot, the latest model that was hashed to it, and its score.
    """

    subsets: Subsets
    penalty: float
    key: Ints
    keys: Ints
    known: Floats

    @classmethod
    def of(cls, regression: FamilyRegression) -> "CriterionResponse":
        """Start with no score known."""
        key, slots = np.zeros(regression.space.terms // _WORD + 1, np.int64), 2**_SLOT_BITS
        keys = np.full((slots, len(key)), -1)
        return cls(Subsets.of(regression), regression.penalty or 0.0, key, keys, np.zeros(slots))

    def clear(self) -> None:
        for term in range(len(self.subsets.starts) - 1):
            self.remove(term)

    def add(self, term: int) -> bool:
        self.subsets.choose(term, True)
        self.key[term // _WORD] |= 1 << term % _WORD
        if self._is_in(self._slot()) or self.subsets.is_regular():
            return True
        self.remove(term)
        return False

    def remove(self, term: int) -> None:
        self.subsets.choose(term, False)
        self.key[term // _WORD] &= ~(1 << term % _WORD)

    def log_score(self) -> float:
        slot = self._slot()
        if not self._is_in(slot):
            height = self.subsets.climb()
            self.known[slot] = height - self.penalty * self.subsets.ascent.surface.size
            for word in range(len(self.key)):
                self.keys[slot, word] = self.key[word]
        return self.known[slot]

    def _slot(self) -> int:
        mixed = 0
        for word in self.key:
            mixed = (mixed ^ word ^ word >> 31) * _SCRAMBLE
        return mixed >> 64 - _SLOT_BITS & len(self.known) - 1

    def _is_in(self, slot: int) -> bool:
        is_same = True
        for word in range(len(self.key)):
            is_same &= self.keys[slot, word] == self.key[word]
        return is_same
