"""Which terms are forced and which are free, and the space of models they span."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from missbma.data.design import DesignSpec
from missbma.data.errors import DataError, listing, whole_number
from missbma.data.frames import as_names
from missbma.inference.arrays import Ints
from missbma.inference.search.space import ModelSpace, model_space
from missbma.models.priors.model_priors import ModelPrior


@dataclass(frozen=True)
class Terms:
    """Positions in `spec.terms`. A term without columns is not free: no model holds it."""

    spec: DesignSpec
    always: tuple[int, ...]
    free: tuple[int, ...]

    @classmethod
    def of(cls, spec: DesignSpec, always: str | Iterable[str]) -> "Terms":
        """Split a formula's terms."""
        if not spec.intercept:
            raise DataError(
                "every model needs the intercept, which the priors rely on. "
                "Remove '0 +' or '- 1' from the formula."
            )
        named = {spec.term_index(name) for name in as_names(always)}
        margins = {t for n in named for t in spec.terms[n].parents if spec.terms[t].supplied}
        forced = sorted(named | margins)
        for term in (spec.terms[t] for t in forced):
            lacking = [spec.terms[t] for t in term.parents if t not in forced]
            if absent := [parent.name for parent in lacking if parent.columns]:
                raise DataError(
                    f"the interaction {term.name!r} enters only with {listing(absent)}. "
                    "Put those in always= too."
                )
        free = [t for t, term in enumerate(spec.terms) if term.columns and t not in forced]
        return cls(spec, tuple(forced), tuple(free))

    def names(self, terms: Iterable[int]) -> tuple[str, ...]:
        """Name terms."""
        return tuple(self.spec.terms[t].name for t in terms)

    def columns(self, terms: Iterable[int]) -> Ints:
        """List the design's columns that belong to terms."""
        return np.array([j for t in terms for j in self.spec.terms[t].columns], dtype=int)

    def space(self, prior: ModelPrior, max_size: int | None, max_columns: int) -> ModelSpace:
        """Weigh the subsets of the free terms."""
        p = len(self.free)
        largest = p if max_size is None else min(whole_number("max_size", max_size, 0), p)
        weights = np.full(p + 1, -np.inf)
        weights[: largest + 1] = [prior.log_weight(size, p) for size in range(largest + 1)]
        if not (weights < np.inf).all():
            size = int((weights < np.inf).argmin())
            raise DataError(f"{prior.describe()} gives size {size} the log weight {weights[size]}.")
        if not np.isfinite(weights[: max_columns + 1]).any():
            raise DataError(f"{prior.describe()} gives no weight to any model that can be fitted.")
        place = {term: i for i, term in enumerate(self.free)}
        terms = [self.spec.terms[t] for t in self.free]
        return model_space(
            [len(term.columns) for term in terms],
            weights - weights.max(),
            max_columns,
            prior.log_term_odds(p, self._free_position),
            [[place[t] for t in term.parents if t in place] for term in terms],
        )

    def _free_position(self, name: str) -> int:
        term = self.spec.term_index(name)
        if term in self.always:
            raise DataError(f"{name!r} is in always=, so it cannot have a prior probability too.")
        if term not in self.free:
            raise DataError(f"{name!r} has an empty cell and no column, so no model holds it.")
        return self.free.index(term)
