"""The saved format: which records a file may hold, and how older files catch up.

A fit saved by one release must open in every later one. So a name below never changes, wherever
its class moves, and a new field needs a default that is right for older fits. Any other change
to a record's fields, or to what they mean, raises `FORMAT` and adds to `MIGRATIONS`.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

from missbma.data.design import Design
from missbma.data.formula.spec import Atom, DesignSpec, Product, Term
from missbma.data.formula.variables import Variable
from missbma.data.gaps.completions import Completions
from missbma.diagnostics.arviz_adapter import Group
from missbma.diagnostics.blocks.fit import BlockFit
from missbma.diagnostics.comparison.fit import ComparisonFit
from missbma.diagnostics.hypotheses.fit import HypothesesFit
from missbma.diagnostics.imputation.fit import Imputations
from missbma.diagnostics.linear.fit import LinearFit
from missbma.diagnostics.linear.robust import RobustFit
from missbma.inference.blocks.result import BlockResult, Estimate
from missbma.inference.covariates.mixed.model import MixedModel, Recipe
from missbma.inference.priors.g_density import GDensity
from missbma.inference.priors.scores import ScoreTable
from missbma.inference.responses.robust.model import Rule
from missbma.inference.selection.robust.parameters import Influence
from missbma.inference.search.space import ModelSpace
from missbma.inference.regression import Problem, Standardised
from missbma.inference.selection.result import Coefficients, Inclusion, Ranking, Selection

FORMAT = 1

MIGRATIONS: dict[int, Callable[[Any], Any]] = {}
"""By format: a function from a tree of that format to a tree of the next. See `find`."""

RECORDS: dict[str, Any] = {
    "linear fit": LinearFit,
    "robust fit": RobustFit,
    "comparison fit": ComparisonFit,
    "hypotheses fit": HypothesesFit,
    "block fit": BlockFit,
    "imputations": Imputations,
    "design": Design,
    "design spec": DesignSpec,
    "term": Term,
    "atom": Atom,
    "product": Product,
    "recipe": Recipe,
    "variable": Variable,
    "completions": Completions,
    "group": Group,
    "selection problem": Problem,
    "standardised data": Standardised,
    "model space": ModelSpace,
    "g density": GDensity,
    "score table": ScoreTable,
    "mixed model": MixedModel,
    "selection": Selection,
    "inclusion": Inclusion,
    "ranking": Ranking,
    "coefficients": Coefficients,
    "trimming rule": Rule,
    "influence": Influence,
    "block result": BlockResult,
    "block estimate": Estimate,
}


def field_names(record: Any) -> tuple[str, ...]:
    """What a dataclass or a named tuple is built from, which leaves out anything it caches."""
    if is_dataclass(record):
        return tuple(field.name for field in fields(record) if field.init)
    return record._fields


def migrate(tree: Any, version: int) -> Any:
    """Bring a tree of an earlier format up to `FORMAT`."""
    for step in range(version, FORMAT):
        tree = MIGRATIONS[step](tree)
    return tree


def find(tree: Any, name: str) -> Iterator[dict[str, Any]]:
    """Yield the fields of every record called `name`, for a migration to edit in place."""
    if isinstance(tree, dict):
        if tree.get("record") == name:
            yield tree["fields"]
        tree = list(tree.values())
    if isinstance(tree, list):
        for branch in tree:
            yield from find(branch, name)
