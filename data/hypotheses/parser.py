"""A recursive-descent parser of hypotheses.

    hypotheses := hypothesis (";" hypothesis)*
    hypothesis := chain ("&" chain)*
    chain      := sum (("=" | "<" | ">" | "<=" | ">=") sum)+
    sum        := product (("+" | "-") product)*
    product    := factor (("*" | "/") factor)*
    factor     := ("+" | "-")* (number [name] | name | "(" sum ("," sum)* ")")

A value has a row for each member of a group: the parameters' weights, then a constant.
"""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from missbma.data.errors import DataError, listing, unknown_name
from missbma.data.hypotheses.region import Constraint, Hypothesis, reduced
from missbma.data.hypotheses.tokens import Token, pointing, tokenize

MAX_LENGTH, MAX_DEPTH, MAX_CONSTRAINTS, MAX_HYPOTHESES = 10_000, 20, 200, 50
_COMPARISONS = ("=", "<", ">", "<=", ">=")


def parse_hypotheses(text: str | Sequence[str], names: Iterable[str]) -> tuple[Hypothesis, ...]:
    """Read hypotheses about the parameters `names`, each feasible and free of redundancy.

    Examples
    --------
    >>> (order,) = parse_hypotheses("a > b > 0 & a > 0", ["a", "b"])
    >>> order.greater[0].tolist()
    [[1.0, -1.0], [0.0, 1.0]]
    """
    if isinstance(text, list | tuple) and all(isinstance(part, str) for part in text):
        text = "; ".join(text)
    if not isinstance(text, str):
        raise DataError(f"hypotheses must be text such as 'a > b; a = b', not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise DataError(f"the hypotheses have {len(text):,} characters; at most {MAX_LENGTH:,}.")
    with np.errstate(all="ignore"):  # Overflow is refused where it happens, by `bounded`.
        return _Parser(text, tuple(names)).hypotheses()


def _loose(name: str) -> str:
    """What is left of a name without spaces, backticks, R's `^` and a covariance's order."""
    bare = "".join(unicodedata.normalize("NFC", name).replace("`", "").split())
    return "~~".join(sorted(bare.replace("^", "**").split("~~")))


class _Parser:
    def __init__(self, text: str, names: tuple[str, ...]) -> None:
        self.text, self.names, self.tokens, self.at = text, names, tokenize(text), 0

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self.at += 1
        return self.tokens[self.at - 1]

    def error(self, start: int, message: str) -> DataError:
        """Point from `start` to the last token taken."""
        return pointing(self.text, start, self.tokens[self.at - 1].end, message)

    def expected(self, what: str) -> DataError:
        kind, start, end = self.next
        seen = "the end" if kind == "end" else repr(self.text[start:end] or "\n")
        return pointing(self.text, start, end, f"expected {what}, but found {seen}.")

    def hypotheses(self) -> tuple[Hypothesis, ...]:
        hypotheses = []
        while self.next.kind != "end":
            if not self.take(";"):
                start = self.next.start
                hypotheses.append(self.hypothesis())
                if len(hypotheses) > MAX_HYPOTHESES:
                    raise self.error(start, f"compare at most {MAX_HYPOTHESES} hypotheses at once.")
        if not hypotheses:
            raise self.expected(f"a hypothesis about {listing(self.names)}")
        return tuple(hypotheses)

    def hypothesis(self) -> Hypothesis:
        start = self.next.start
        constraints: list[Constraint] = []
        while not constraints or self.take("&"):
            for constraint in self.chain():
                constraints.append(constraint)
                if len(constraints) > MAX_CONSTRAINTS:
                    raise self.error(start, f"use at most {MAX_CONSTRAINTS} constraints in one.")
        if self.next.kind not in (";", "end"):
            raise self.expected("'&' before another constraint or ';' before another hypothesis")
        return reduced(self.text, start, self.tokens[self.at - 1].end, constraints)

    def chain(self) -> Iterator[Constraint]:
        start, left = self.next.start, self.sum(0)
        if self.next.kind not in _COMPARISONS:
            raise self.expected("=, < or > (a name with spaces goes between backticks)")
        while sign := self.take(*_COMPARISONS):
            middle, right = self.next.start, self.sum(0)
            for row in (_add(one, -other) for one in left for other in right):
                if not row[:-1].any():
                    raise self.error(start, "this comparison constrains no parameter.")
                yield Constraint(
                    -row if "<" in sign.kind else row,
                    sign.kind.replace("<", ">"),
                    start,
                    self.tokens[self.at - 1].end,
                )
            start, left = middle, right

    def sum(self, depth: int) -> np.ndarray:
        start, value = self.next.start, self.product(depth)
        while sign := self.take("+", "-"):
            other = self.product(depth)
            if min(len(value), len(other)) > 1:
                raise self.error(start, "two groups cannot be added. Write the sums out.")
            value = _add(value, other if sign.kind == "+" else -other)
        return value

    def product(self, depth: int) -> np.ndarray:
        start, value = self.next.start, self.factor(depth)
        while sign := self.take("*", "/"):
            other = self.factor(depth)
            if sign.kind == "*" and _is_number(value):
                value, other = other, value
            if not _is_number(other):
                raise self.error(
                    start, "hypotheses are linear: multiply or divide by numbers only."
                )
            if sign.kind == "/" and other[0, -1] == 0:
                raise self.error(start, "this divides by zero.")
            value = value * other[0, -1] if sign.kind == "*" else value / other[0, -1]
            self.bounded(value, start)
        return value

    def factor(self, depth: int) -> np.ndarray:
        weight = 1.0
        while sign := self.take("+", "-"):
            weight *= -1 if sign.kind == "-" else 1
        if opener := self.take("("):
            return weight * self.group(opener, depth + 1)
        value = np.zeros((1, len(self.names) + 1))
        if number := self.take("number"):
            weight *= float(self.text[number.start : number.end])
            self.bounded(np.array(weight), number.start)
        if (number is None or number.end == self.next.start) and (name := self.take("name")):
            if number and self.text[number.start : name.end] in self.names:
                raise self.error(number.start, "a name that starts with a digit needs backticks.")
            value[0, self.column(name)] = weight
        elif number:
            value[0, -1] = weight
        else:
            raise self.expected(f"a number or a parameter ({listing(self.names)})")
        return value

    def group(self, opener: Token, depth: int) -> np.ndarray:
        if depth > MAX_DEPTH:
            raise self.error(opener.start, f"parentheses nest at most {MAX_DEPTH} deep.")
        members = [self.sum(depth)]
        while self.take(","):
            members.append(self.sum(depth))
        if not self.take(")"):
            raise self.expected("',' or ')'")
        return np.vstack(members)

    def bounded(self, value: np.ndarray, start: int) -> None:
        sizes = np.abs(value[value != 0])
        if not ((sizes >= 1e-30) & (sizes <= 1e30)).all():
            raise self.error(start, "numbers must be 0, or between 1e-30 and 1e30 in size.")

    def column(self, token: Token) -> int:
        written = self.text[token.start : token.end]
        name = written.replace("`", "")
        for exact in (written, name):
            if exact in self.names:
                return self.names.index(exact)
        close = [j for j, option in enumerate(self.names) if _loose(option) == _loose(name)]
        if len(close) != 1:
            raise self.error(token.start, str(unknown_name("parameter", name, self.names)))
        return close[0]


def _is_number(value: np.ndarray) -> bool:
    return len(value) == 1 and not value[0, :-1].any()


def _add(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Add, so that 0.1 + 0.2 - 0.3 leaves no rounding error to be taken for a weight."""
    total = one + other
    return np.where(np.abs(total) <= 1e-14 * np.abs(one), 0.0, total)
