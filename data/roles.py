"""Columns that are neither covariates nor the response, but say how a row is to be counted."""

import ast
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from missbma.data import limits
from missbma.data.columns import Columns, Level
from missbma.data.errors import DataError, listing
from missbma.data.formula.expressions import called, evaluate, read_offset
from missbma.data.formula.syntax import Formula, label, parse_expression, quote, sources

_PAIRS = {"cbind": "cbind(successes, failures)", "Surv": "Surv(time, event)"}
_CENSORED = {"alive", "living", "survived", "censored", "no event", "none", "no", "n", "false"}
_EVENTS = {"dead", "died", "death", "deceased", "event", "relapse", "failed", "yes", "y", "true"}


@dataclass(frozen=True)
class Roles:
    """Each is an expression of the table's columns, or None.

    Attributes
    ----------
    response
        The successes of ``cbind(successes, failures)``, or the time of ``Surv(time, event)``.
    event_levels
        The values of `event` that stand for censoring and for an event.
    """

    offset: str | None = None
    weights: str | None = None
    frequency: str | None = None
    response: str | None = None
    failures: str | None = None
    event: str | None = None
    event_levels: tuple[Level, ...] = ()

    @classmethod
    def of(cls, formula: str, frame: pd.DataFrame, **given: str | None) -> "Roles":
        """Gather them from a formula and the arguments `offset`, `weights` and `frequency`."""
        parsed, table = Formula(formula), Columns(frame)
        named = {
            name: _expression(name, text, table) for name, text in given.items() if text is not None
        }
        if (counts := given.get("frequency")) is not None:
            table.require(counts, "frequency=")
        offsets = [_arguments(text, 1, "offset(log(years))")[0] for text in offset_terms(parsed)]
        offsets += [named["offset"]] if "offset" in named else []
        if offsets:
            if len(set(offsets)) < len(offsets):
                raise DataError("the offset is both in the formula and in offset=. Give it once.")
            named["offset"] = offsets[0] if len(offsets) == 1 else f"({') + ('.join(offsets)})"
        pair = called(parse_expression(parsed.responses[0]))
        if pair in _PAIRS and len(parsed.responses) == 1:
            named["response"], second = _arguments(parsed.responses[0], 2, _PAIRS[pair])
            named["event" if pair == "Surv" else "failures"] = second
        roles = cls(**named)  # type: ignore[arg-type]
        for name in roles.sources:
            table.require(name, "the formula or its offset, weights or frequency")
        return (
            replace(roles, event_levels=_event_levels(roles.event, table)) if roles.event else roles
        )

    @property
    def sources(self) -> tuple[str, ...]:
        """The columns that they read."""
        texts = self.offset, self.weights, self.frequency, self.response, self.failures, self.event
        return tuple(name for text in texts if text for name in sources(parse_expression(text)))

    def known_beforehand(self, frame: pd.DataFrame, offset: bool) -> list[str]:
        """List what the likelihood is conditional on, and so the model of the gaps must be too.

        Exposures, precisions and trials often go with the covariates. Those that vary are listed.
        """
        texts = [self.offset] if self.offset and offset else []
        texts += [f"log({self.weights})"] if self.weights else []
        texts += [f"log1p(({self.response}) + ({self.failures}))"] if self.failures else []
        nodes = map(parse_expression, texts)
        return [ast.unparse(x) for x in nodes if np.nanstd(evaluate(x, Columns(frame), {})) > 0]

    def offsets(self, frame: pd.DataFrame) -> np.ndarray:
        """Return what is added to each row's linear predictor."""
        return read_offset(self.offset, Columns(frame)) if self.offset else np.zeros(len(frame))

    def precisions(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the weights as they are given."""
        if not self.weights:
            return np.ones(len(frame))
        values = evaluate(parse_expression(self.weights), table := Columns(frame), {})
        _require(~np.isnan(values), "the weight", self.weights, "missing", table, "Fill it in")
        _require(values > 0, "the weight", self.weights, "0 or negative", table, "Correct it")
        return values

    def repeated(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray | None]:
        """Repeat each row as its frequency says, and mark the copies."""
        if not self.frequency:
            return frame, None
        counts = _counts("the frequency", self.frequency, table := Columns(frame))
        _require(~np.isnan(counts), "the frequency", self.frequency, "missing", table, "Fill it in")
        limits.check_shape(int(counts.sum()), frame.shape[1], "with its frequencies the table has")
        rows = np.repeat(np.arange(len(frame)), counts.astype(int))
        return frame.iloc[rows], np.diff(rows, prepend=-1) == 0

    def check(self, frame: pd.DataFrame, covariates: set[str]) -> None:
        """Refuse values that cannot be used, and a half of the response among the covariates."""
        self.offsets(frame)
        self.precisions(frame)
        if self.frequency and (name := sources(parse_expression(self.frequency))[0]) in covariates:
            raise DataError(f"{name!r} holds the frequencies, so it cannot be a covariate too.")
        second = self.event or self.failures
        if second and covariates.issuperset(names := sources(parse_expression(second))):
            raise DataError(
                f"{listing(names)} is part of the response, and also on the right side of the "
                "formula or in auxiliary=. Remove it there."
            )

    def trials(self, frame: pd.DataFrame) -> np.ndarray:
        """Return the successes plus the failures, NaN where either is missing; or else ones."""
        if not (self.response and self.failures):
            return np.ones(len(frame))
        table = Columns(frame)
        return _counts("the count", self.response, table) + _counts(
            "the count", self.failures, table
        )

    def events(self, frame: pd.DataFrame) -> np.ndarray:
        """Return 1 for an event, 0 for a censored time, and NaN where that is unknown."""
        assert self.event
        cells = _cells(self.event, table := Columns(frame))
        censored, happened = (cells == level for level in self.event_levels)
        known = censored | happened | pd.isna(cells)
        _require(
            known, "the event", self.event, "a value that the fit has not seen", table, "Recode it"
        )
        return np.where(censored | happened, happened, np.nan)

    def answered(self, frame: pd.DataFrame) -> np.ndarray:
        """Mark the rows in which the second half of ``cbind`` or ``Surv`` is of any use."""
        return ~np.isnan(self.events(frame)) if self.event else self.trials(frame) > 0


def has_columns(frame: pd.DataFrame, *expressions: str | None) -> bool:
    """Tell whether a table has all that these read. It never has what is None."""
    names = set(map(str, frame.columns))
    return all(text and names.issuperset(sources(parse_expression(text))) for text in expressions)


def names_the_event(censored: object, event: object) -> bool:
    """Tell whether these labels, in this order, can only mean censoring and an event."""
    first, second = (str(text).strip().casefold() for text in (censored, event))
    fits = first in _CENSORED or second in _EVENTS
    return fits and first not in _EVENTS and second not in _CENSORED


def offset_terms(formula: Formula) -> list[str]:
    """List the formula's calls of ``offset``."""
    return [text for text in formula.factors if called(parse_expression(text)) == "offset"]


def _expression(role: str, text: object, table: Columns) -> str:
    if not isinstance(text, str):
        raise DataError(
            f"{role} must be a column's name or an expression such as 'log(years)', not "
            f"{type(text).__name__}. Put the values in the table."
        )
    return quote(text) if text in table.positions else ast.unparse(parse_expression(text))


def _arguments(text: str, count: int, form: str) -> list[str]:
    node = parse_expression(text)
    if not isinstance(node, ast.Call) or len(node.args) != count or node.keywords:
        late = " Late entry and intervals are not supported." * form.startswith("Surv")
        raise DataError(f"{text!r} must have the form {form}.{late}")
    return [ast.unparse(argument) for argument in node.args]


def _require(good: np.ndarray, what: str, text: str, fault: str, table: Columns, way: str) -> None:
    if not good.all():
        raise DataError(
            f"{what} {label(parse_expression(text))!r} is {fault} in {table.rows(~good)}. {way}, "
            "or leave such rows out."
        )


def _counts(what: str, text: str, table: Columns) -> np.ndarray:
    values = evaluate(parse_expression(text), table, {})
    whole = np.isnan(values) | ((values >= 0) & (values == np.round(values)))
    _require(whole, what, text, "negative or fractional", table, "Correct it")
    return values


def _cells(text: str, table: Columns) -> np.ndarray:
    """Evaluate an expression to labels or numbers, with NaN in the gaps."""
    node = parse_expression(text)
    if isinstance(node, ast.Name) and table.is_factor(name := sources(node)[0]):
        codes, levels = table.labels(name)
        return np.array([*levels, np.nan], object)[codes]
    return evaluate(node, table, {})


def _event_levels(text: str, table: Columns) -> tuple[Level, ...]:
    """Read 0/1, booleans, R's 1/2, or two labels: the second, unless they say otherwise."""
    cells, node = _cells(text, table), parse_expression(text)
    if cells.dtype == object and isinstance((levels := table.labels(sources(node)[0])[1])[0], str):
        if len(levels) != 2:
            raise DataError(
                f"the event {label(node)!r} needs two labels, but has {listing(levels, 6)}. Say "
                f"which is the event, as in Surv(time, {text} == {levels[-1]!r})."
            )
        return levels[::-1] if names_the_event(*levels[::-1]) else levels
    cells = cells.astype(float)
    pair = (1, 2) if (cells == 2).sum() > (cells == 0).sum() else (0, 1)
    way = f"Code it as 0/1 or 1/2, or say which is the event, as in Surv(time, {text} == 1)"
    known = np.isin(cells, pair) | np.isnan(cells)
    _require(known, "the event", text, f"neither {pair[0]} nor {pair[1]}", table, way)
    return pair
