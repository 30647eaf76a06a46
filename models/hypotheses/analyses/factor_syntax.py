"""From a factor model's text to its factors, indicators and free parameters."""

import re
from typing import NamedTuple

import numpy as np

from missbma.data.errors import DataError, listing
from missbma.data.formula.syntax import unquote
from missbma.inference.hypotheses.factor.structure import Structure

_TOKEN = re.compile(r"(?P<name>`(?:[^`]|``)+`|\.?[^\W\d][\w.]*)|(?P<comment>#.*)|=~|~~|\n|\S")


class Measurement(NamedTuple):
    """A factor model by name. `names` follows the order of the structure's parameters."""

    factors: tuple[str, ...]
    indicators: tuple[str, ...]
    names: tuple[str, ...]
    structure: Structure


def parse_factor_model(text: str) -> Measurement:
    """Read ``f =~ a + b + c`` and ``a ~~ b``, separated by semicolons or new lines."""
    if not isinstance(text, str):
        raise DataError(f"a factor model is text like 'f =~ a + b + c', not {type(text).__name__}.")
    relations = list(dict.fromkeys(_relations(text)))
    loadings = [(left, right) for left, sign, right in relations if sign == "=~"]
    if not loadings:
        raise _bad_syntax(text, "it defines no factor")
    factors, indicators = (tuple(dict.fromkeys(side)) for side in zip(*loadings, strict=True))
    if both := [name for name in factors if name in indicators]:
        raise DataError(
            f"{listing(both)} cannot be both a factor and an indicator. For a higher-order model, "
            "pass a function that fits it."
        )
    residuals = [(name, name) for name in indicators]
    for left, sign, right in relations:
        if sign == "=~" or {left, right} <= set(factors):  # The factors correlate anyway.
            continue
        if not {left, right} <= set(indicators):
            raise DataError(
                f"'{left} ~~ {right}' must join two factors, from {listing(factors)}, or two "
                f"indicators, from {listing(indicators)}."
            )
        if (right, left) not in residuals:
            residuals.append((left, right))
    structure = Structure(
        len(indicators),
        len(factors),
        np.array([(indicators.index(name), factors.index(f)) for f, name in loadings]).T,
        np.array([[indicators.index(name) for name in pair] for pair in residuals]).T,
    )
    pairs = [(factors[f], factors[g]) for f, g in structure.correlations.T] + residuals
    names = [f"{f}=~{name}" for f, name in loadings] + [f"{a}~~{b}" for a, b in pairs]
    return Measurement(factors, indicators, tuple(names), structure)


def _relations(text: str) -> list[tuple[str, str, str]]:
    statements: list[list[re.Match[str]]] = [[]]
    for token in _TOKEN.finditer(text):
        current = statements[-1]
        continued = bool(current) and current[-1][0] in ("+", "=~", "~~")
        if token[0] == ";" or (token[0] == "\n" and not continued):
            statements.append([])
        elif token[0] != "\n" and token.lastgroup != "comment":
            current.append(token)
    relations = []
    for tokens in filter(None, statements):
        for i, token in enumerate(tokens):
            signs = ("=~", "~~") if i == 1 else ("+",)
            if not (token[0] in signs if i % 2 else token.lastgroup == "name"):
                raise _bad_syntax(text, f"{token[0]!r} is out of place at {token.start() + 1}")
        if len(tokens) < 3 or len(tokens) % 2 == 0:
            raise _bad_syntax(text, f"something must follow {tokens[-1][0]!r}")
        relations += [(unquote(tokens[0][0]), tokens[1][0], unquote(t[0])) for t in tokens[2::2]]
    return relations


def _bad_syntax(text: str, reason: str) -> DataError:
    return DataError(
        f"bad syntax in {text!r}: {reason}. A factor model reads like 'f =~ a + b + c; "
        "g =~ d + e + `odd name`; a ~~ d', without fixed values, labels or regressions."
    )
