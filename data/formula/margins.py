"""Margins that terms share but the formula lacks, which selection needs as terms of their own.

In ``x:f + x:g`` both terms span the common slope of x, so the later one is coded without it. A
model with that term alone would then lack the slope of whichever level is the reference.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

from missbma.data import limits

Factors = tuple[str, ...]


def subsets(factors: Factors) -> Iterator[Factors]:
    """Yield every subset, smallest first."""
    for size in range(len(factors) + 1):
        yield from combinations(factors, size)


def parents_first(terms: list[Factors]) -> list[Factors]:
    """Keep the formula's order, but hold a term back until its lower-order terms are placed."""
    place = {frozenset(term): index for index, term in enumerate(terms)}

    def turn(term: Factors) -> tuple[int, int]:
        limits.ORDER.check(len(term), f"{':'.join(term)!r} joins")
        return max(place.get(frozenset(subset), -1) for subset in subsets(term)), len(term)

    return sorted(terms, key=turn)


def with_margins(
    terms: list[Factors],
    is_categorical: Callable[[str], bool],
    is_forced: Callable[[Factors], bool],
) -> tuple[list[Factors], dict[Factors, tuple[Factors, Factors]]]:
    """Add terms until each is coded only against its parents and terms that are in every model.

    Also return, for each added margin, the two terms that share it.
    """
    forced = [set(term) for term in terms if is_forced(term)]
    supplied: dict[Factors, tuple[Factors, Factors]] = {}
    while True:
        terms = parents_first(terms)
        for earlier, later in _coded_against(terms, is_categorical):
            if not any(set(earlier) <= term for term in forced):
                margin = tuple(factor for factor in earlier if factor in later)
                supplied[margin] = earlier, later
                terms.insert(terms.index(earlier), margin)
                break
        else:
            return terms, supplied


def _coded_against(
    terms: list[Factors], is_categorical: Callable[[str], bool]
) -> Iterator[tuple[Factors, Factors]]:
    """Yield pairs in which the later term leaves some columns to one that is not its parent."""
    owners: dict[frozenset[str], Factors] = {frozenset(): ()}
    for term in terms:
        categorical = tuple(filter(is_categorical, term))
        numeric = frozenset(term) - set(categorical)
        for subset in subsets(categorical):
            owner = owners.setdefault(numeric.union(subset), term)
            if not set(owner) <= set(term):
                yield owner, term
