"""From a formula and a table with gaps to the design that every scheme shares."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from missbma.data import limits, suspects
from missbma.data.columns import Columns
from missbma.data.errors import DataError, choose, listing, warn
from missbma.data.formula.aliasing import evaluate, without_aliased
from missbma.data.formula.checks import check_uses, check_values, note_identifiers
from missbma.data.formula.coding import Coder, as_factor
from missbma.data.formula.dot import usable_terms
from missbma.data.formula.spec import DesignSpec, Term
from missbma.data.formula.syntax import Formula, label, parse_expression, quote, sources
from missbma.data.formula.variables import Variable, learn_factor, learn_numeric
from missbma.data.frames import as_frame, as_names
from missbma.data.roles import Roles, has_columns, offset_terms

__all__ = ["Design", "DesignSpec", "Term", "Variable", "assemble", "build_design"]


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A table coded by a formula. Every row is kept, and every gap is NaN.

    Attributes
    ----------
    spec : DesignSpec
    frame : pandas.DataFrame
        A private copy of the user's table.
    base : numpy.ndarray
        Rows by `spec.variables`, with level codes for the discrete ones.
    y : numpy.ndarray
        The response: level codes if it is a factor, and rows by responses if there are several.
    notes : tuple of str
        A sentence on each thing that was recoded.
    roles : Roles
        The offset, the weights, and the second half of a response such as ``Surv(time, event)``.
    copies : numpy.ndarray or None
        If the table had frequencies, which rows of `frame` only repeat the one before.
    by_row : bool
        Whether even gaps in plain numbers are filled a row at a time, as those of factors are.
    """

    spec: DesignSpec
    frame: pd.DataFrame
    base: np.ndarray
    y: np.ndarray
    notes: tuple[str, ...]
    roles: Roles = Roles()  # noqa: RUF009
    copies: np.ndarray | None = None
    by_row: bool = False

    def __repr__(self) -> str:
        return f"Design({self.spec.formula!r}, rows={len(self.x)}, columns={self.x.shape[1]})"

    @cached_property
    def x(self) -> np.ndarray:
        """Rows by `spec.columns`, on the user's scale, without an intercept column."""
        return self.covariates.to_numpy()[:, : len(self.spec.products)].copy()

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """The columns of `x`, then the auxiliary columns with factors as dummies."""
        values = self.spec.expand_covariates(self.base)
        return pd.DataFrame(values, self.frame.index, [*self.spec.covariate_columns], copy=False)

    @cached_property
    def response(self) -> pd.DataFrame:
        """The responses by name, factors as categoricals."""
        columns = zip(self.spec.outcomes, self.y.reshape(len(self.y), -1).T, strict=True)
        return pd.DataFrame({o.name: _labelled(o, v) for o, v in columns}, index=self.frame.index)

    @property
    def responded(self) -> np.ndarray:
        """Which rows have a response, or one of several. Without any response, every row."""
        return ~np.isnan(self.y.reshape(len(self.y), -1)).all(axis=1) | (not self.spec.outcomes)

    @property
    def formula_gaps(self) -> np.ndarray:
        """Which cells of `base` are missing, but for those of auxiliary variables."""
        return np.isnan(self.base) & np.array([not v.auxiliary for v in self.spec.variables], bool)

    @cached_property
    def offset(self) -> np.ndarray:
        """What is added to each row's linear predictor."""
        return self.roles.offsets(self.frame)

    @property
    def offset_origin(self) -> float:
        """What to take from any row's offset. Cox's model has no intercept to absorb their mean."""
        return float(self.offset.mean()) if self.roles.event else 0.0

    def weights(self, new: pd.DataFrame | None = None) -> np.ndarray:
        """Return the rows' weights, in units of their mean over the rows with a response.

        New rows that lack the weights' columns get 1.
        """
        if not self.roles.weights or not (new is None or has_columns(new, self.roles.weights)):
            return np.ones(len(self.frame if new is None else new))
        own = self.roles.precisions(self.frame)
        trials = self.roles.trials(self.frame)[self.responded]
        unit = own[self.responded] @ trials / trials.sum()
        return (own if new is None else self.roles.precisions(new)) / unit

    @cached_property
    def _incomplete(self) -> list[int]:
        return np.flatnonzero(np.isnan(self.base).any(axis=0)).tolist()

    @cached_property
    def _own_columns(self) -> dict[int, int] | None:
        """Map each incomplete variable to its one column of `covariates`, if all have one."""
        incomplete = set(self._incomplete)
        own: dict[int, int] = {}
        for j, product in enumerate(self.spec.products + self.spec.auxiliary_products):
            for variable in incomplete.intersection(atom.variable for atom in product.atoms):
                if not product.is_identity or variable in own:
                    return None
                own[variable] = j
        return own

    @property
    def is_plain(self) -> bool:
        """Whether each incomplete variable is continuous and enters only as its own column."""
        return self._own_columns is not None and not self.by_row

    def centred_x(self) -> np.ndarray:
        """Return `x` with numbers centred wherever that keeps its span, to judge its rank."""
        columns = [()] * self.spec.intercept + [product.atoms for product in self.spec.products]
        return evaluate(self.spec, columns, self.base, self.base)[:, self.spec.intercept :]

    def take(self, rows: np.ndarray) -> "Design":
        """Return the design of the rows at these positions, coded as the whole table is."""
        frame, copies = self.frame.iloc[rows], None if self.copies is None else self.copies[rows]
        return replace(self, frame=frame, base=self.base[rows], y=self.y[rows], copies=copies)

    def base_gap_order(self) -> np.ndarray:
        """Give each gap of a plain design's `base` its place among the gaps of `covariates`."""
        if self._own_columns is None:
            raise DataError(
                "this design has gaps in factors, two-valued columns, products or powers, so its "
                "covariates do not determine its variables. Impute the base matrix instead."
            )
        gaps = np.isnan(self.covariates.to_numpy())
        places = np.cumsum(gaps).reshape(gaps.shape) - 1
        own = [self._own_columns[variable] for variable in self._incomplete]
        return places[:, own][gaps[:, own]]

    def filled_base(self, cells: np.ndarray) -> np.ndarray:
        """Fill `base` from a draw of `x_missing`, which lists a plain design's `covariates`."""
        base = self.base.copy()
        base[np.isnan(base)] = cells[self.base_gap_order()] if self.is_plain else cells
        return base

    def completed(self, base: np.ndarray, y: np.ndarray | None = None) -> pd.DataFrame:
        """Return the user's table with its gaps filled from a completed `base` and `y`.

        Factors get real levels, and transforms such as ``log`` are undone. A transform that
        cannot be undone for every imputed value, such as ``abs`` or ``sqrt``, is added as a
        column named by its expression. Observed cells are never changed.
        """
        frame, base = self.frame.copy(), np.asarray(base, dtype=float)
        _check_shape("base matrix", base.shape, self.base.shape)
        for j in self._incomplete:
            self.spec.variables[j].fill(frame, self.base[:, j], base[:, j])
        if y is not None:
            _check_shape("response", np.shape(y), self.y.shape)
            observed, filled = (np.asarray(v, float).reshape(len(frame), -1) for v in (self.y, y))
            for j, outcome in enumerate(self.spec.outcomes):
                outcome.fill(frame, observed[:, j], filled[:, j])
        return self.once(frame)

    def once(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return some of the repeated rows, with any column of frequencies set to 1."""
        if not self.roles.frequency:
            return rows
        rows, names = rows.copy(), [quote(str(name)) for name in rows.columns]
        rows.isetitem(names.index(self.roles.frequency), 1)
        return rows


def build_design(
    formula: str,
    data: Any,
    *,
    auxiliary: Iterable[str] = (),
    categorical: Iterable[str] = (),
    response: str = "numeric",
    always: Iterable[str] | None = None,
    roles: Roles | None = None,
    offset_informs: bool = False,
) -> Design:
    """Code a table by a formula, keeping its gaps.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a * b + log(x) + I(z**2)"``. ``.`` stands for every column but the
        response's, the auxiliary ones, and those that are constant or empty.
    data : table
        Anything `as_frame` takes. It is never changed.
    auxiliary : names
        Columns that only help the imputation.
    categorical : names
        Columns whose numbers are codes.
    response : {"numeric", "any", "levels", "none"}
        ``"any"`` also allows a factor, or several responses as in ``y1 + y2 ~ x``. ``"levels"``
        reads even numbers as a factor. With ``"none"`` the formula is a right side alone.
    always : names, optional
        For a scheme that selects among the terms, those in every model. Margins that the others
        share are then supplied as terms.
    roles : Roles, optional
        For a scheme that takes them. ``.`` leaves their columns out, and the rows are repeated as
        often as their frequencies say.
    offset_informs : bool
        Whether gaps are modelled given the offset, as they are given weights and trials. An offset
        that is subtracted from the response does not need that.

    Examples
    --------
    >>> table = {"y": [1, 3, 2, 5], "x": [1, None, 4, 2], "g": ["a", "b", "b", "a"]}
    >>> design = build_design("y ~ x + I(x**2) + g", table)
    >>> design.spec.columns, [variable.name for variable in design.spec.variables]
    (('x', 'I(x ** 2)', 'g[b]'), ['x', 'g'])
    """
    choose("kind of response", response, ("numeric", "any", "levels", "none"))
    parsed, frame = Formula(formula, response == "none"), as_frame(data)
    auxiliary, categorical = as_names(auxiliary), as_names(categorical)
    given, offsets = roles or Roles(), offset_terms(parsed) if roles else []
    frame, copies = given.repeated(frame)
    table = Columns(frame, categorical)
    left = [name for text in parsed.responses for name in sources(parse_expression(text))]
    right = [name for text in parsed.factors for name in sources(parse_expression(text))]
    used_by = {"the formula": (*left, *right), "auxiliary=": auxiliary, "categorical=": categorical}
    check_table(table, used_by)

    texts = (given.response,) if given.response else parsed.responses
    outcomes, responses = _read_responses(texts, table, response)
    if given.response:
        responses = [np.where(given.answered(frame), responses[0], np.nan)]
    excluded = {*left, *auxiliary, *given.sources}
    responded = ~np.isnan(responses or [np.zeros(len(frame))]).min(axis=0)
    dot = [name for name in table.positions if name not in excluded]
    intercept, factors = usable_terms(parsed, dot, table, None if always is None else responded)
    if any(len(term) > 1 and set(term) & set(offsets) for term in factors):
        raise DataError("an offset cannot be part of an interaction. Add it as a term of its own.")
    factors = [term for term in factors if term[0] not in offsets]
    limits.check_cross_products(len(factors))
    coder = Coder(table)
    terms, products = coder.code(factors, intercept, None if always is None else as_names(always))
    limits.check_cross_products(len(products))
    used = {source for variable in coder.variables for source in variable.sources}
    if both := [name for name in auxiliary if name in used]:
        raise DataError(f"{listing(both)} cannot be both in the formula and auxiliary. Choose one.")
    given.check(frame, used | set(auxiliary))
    imputes = auxiliary or any(np.isnan(values).any() for values in coder.values)
    known = given.known_beforehand(frame, offset_informs) if imputes else []
    helping = tuple(column for text in known for column in coder.given(text))
    later = [quote(name) for name in auxiliary if quote(name) not in known]
    helping += tuple(column for text in later for column in coder.auxiliary(text))
    spec = DesignSpec(formula, intercept, terms, (*coder.variables,), outcomes, products, helping)
    check_uses(spec, table)
    note_identifiers(spec, table, right)
    spec, notes = without_aliased(spec, np.reshape(coder.values, (-1, len(frame))).T[responded])
    for note in notes:
        table.note(note)
    return replace(assemble(spec, table, coder.values, responses), roles=given, copies=copies)


def check_table(table: Columns, named: dict[str, tuple[str, ...]]) -> None:
    """Refuse too few rows, and unknown columns among those that each argument `named`."""
    for where, names in named.items():
        for name in names:
            table.require(name, where)
    if (rows := len(table.frame)) < 2:
        raise DataError(f"the table has too few rows: {rows}. Check how it was filtered.")


def assemble(
    spec: DesignSpec, table: Columns, values: Sequence[np.ndarray], responses: Sequence[np.ndarray]
) -> Design:
    """Build a design from the coded values of its variables and of its responses, if any."""
    frame = table.frame
    base, y = (
        np.array(v, dtype=float).reshape(-1, len(frame)).T.copy() for v in (values, responses)
    )
    doubts = suspects.doubts(table, spec.outcomes + spec.variables)
    notes = (*table.notes.values(), *doubts)
    design = Design(spec, frame, base, y[:, 0] if len(responses) == 1 else y, notes)
    with np.errstate(over="ignore"):
        check_values(spec.covariate_columns, design.covariates.to_numpy(), table)
    for doubt in doubts:
        warn(doubt)
    return design


def _read_responses(
    expressions: tuple[str, ...], table: Columns, kind: str
) -> tuple[tuple[Variable, ...], list[np.ndarray]]:
    learnt, numeric = [], kind == "numeric"
    for text in expressions:
        node = parse_expression(text)
        factor = as_factor(node, table)
        if factor is None and kind == "levels":
            values = learn_numeric(node, table)[0][1]
            if (count := len(np.unique(values[~np.isnan(values)]))) > max(
                3, np.isfinite(values).sum() - 1
            ):
                raise DataError(
                    f"the response {text!r} has {count:,} different values, so it has no levels. "
                    "Group them, or use a family for numbers, such as 'gaussian' or 'gamma'."
                )
            variable, codes = learn_factor(node, table, declared=True)
            learnt.append((replace(variable, name=label(node)), codes))
        elif factor is None:
            learnt += learn_numeric(node, table, find_binary=False)
        elif numeric:
            raise DataError(
                f"the response {text!r} is categorical, and this model needs a numeric one. "
                "Convert it to numbers. To select variables for it, use BMA(formula, data, "
                "family='logit'), or for more levels family='ordered-logit'."
            )
        elif factor[1] is not None:
            raise DataError(
                f"the response {text!r} cannot take a reference level. Make the column a "
                "pandas Categorical with that level first."
            )
        else:
            learnt.append(learn_factor(factor[0], table, declared=factor[0] is not node))
    if numeric and len(learnt) > 1:
        raise DataError(
            f"this model takes one response, not {listing(v.name for v, _ in learnt)}. For "
            "their sum write I(a + b)."
        )
    return tuple(variable for variable, _ in learnt), [values for _, values in learnt]


def _labelled(outcome: Variable, values: np.ndarray) -> Any:
    if outcome.levels is None:
        return values
    return pd.Categorical.from_codes(np.nan_to_num(values, nan=-1).astype(int), [*outcome.levels])


def _check_shape(what: str, shape: tuple[int, ...], expected: tuple[int, ...]) -> None:
    if shape != expected:
        raise DataError(f"the completed {what} must have shape {expected}, not {shape}.")
