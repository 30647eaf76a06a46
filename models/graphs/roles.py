"""What a graph's variables stand for. Each carries its role along, into any copy of the graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors, clone_replace
from pytensor.tensor import TensorVariable

from missbma.inference.arrays import Floats
from missbma.inference.covariates.model import CovariateModel
from missbma.inference.search.space import ModelSpace
from missbma.inference.table import Standardised

GAPS, PARAMETERS = ("numbers", "levels"), ("normal", "logits")
"""The kinds of a covariate model's variables."""


class Free(NamedTuple):
    """A covariate model's variable. `read` finds it from the core's cells, or its parameters."""

    kind: str
    read: Callable[[Any], Any]


@dataclass(eq=False)
class Imputed:
    """A built-in model of the covariates, within the `graph` that it was added to.

    Attributes
    ----------
    kinds
        Of the variables that `SelectionStep` may take.
    beside_hook
        Whether it covers the levels only, and a user's model the numbers.
    variables, potentials
        By name. Their terms make up the model's own density.
    names
        Of everything that it added to the graph.
    state
        Tensors: the cells and then the parameters, as `parts.Proposer` lists them.
    """

    model: CovariateModel
    data: Standardised
    kinds: tuple[str, ...]
    beside_hook: bool = False
    graph: pm.Model = field(default_factory=lambda: pm.modelcontext(None).root)
    variables: dict[str, Free] = field(default_factory=dict)
    potentials: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    state: list[Any] = field(default_factory=list)

    def add(self, variable: TensorVariable, kind: str, read: Callable[[Any], Any]) -> Any:
        """Count a new variable among its own, and return that."""
        self.variables[str(variable.name)] = Free(kind, read)
        return give_role(variable, self)


class Slopes(NamedTuple):
    """Tensors on the standardised scale: the free slopes are N(0, `g_prime` `scale`^2 `V`^-1).

    Where they are integrated out, so is the scale, and `y` is the response instead.
    """

    x: Any
    V: Any
    g_prime: Any
    scale: Any = 1.0
    y: Any = 0.0


@dataclass(eq=False)
class Indicators:
    """The variable `gamma`, with the regression whose terms it selects.

    Attributes
    ----------
    prefix
        Of its variables' names.
    explicit, forced_precision
        Whether the coefficients are a variable, `slab`, and then the forced ones' prior precision.
    extra_rows
        Otherwise, what the prior adds to the rows in the power of sigma.
    imputed, to_imputed
        Any built-in model of its gaps, and the matrix from its coefficients to those of the
        latter's table.
    built_in, scheme
        The names of what the library put in the graph, and the model that it did so for.
    """

    prefix: str
    space: ModelSpace
    data: Standardised
    slopes: Slopes | None = None
    explicit: bool = False
    forced_precision: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    extra_rows: int = 0
    imputed: Imputed | None = None
    to_imputed: Floats | None = None
    built_in: frozenset[str] = frozenset()
    scheme: Any = None

    @property
    def has_own_covariate_model(self) -> bool:
        """Whether a built-in one covers all its columns, and no other selection's."""
        return bool(self.imputed and not self.imputed.beside_hook and self.to_imputed is None)

    def name(self, variable: str) -> str:
        """Return the full name of one of its variables."""
        return self.prefix + variable


def give_role(variable: TensorVariable, role: Imputed | Indicators) -> TensorVariable:
    """Mark a variable, and return it."""
    variable.tag.missbma = role
    return variable


def add_marginal(log: Any) -> None:
    """Add a regression's log marginal likelihood to the current graph."""
    pm.Potential("marginal_likelihood", log).tag.missbma_marginal = True


def has_marginal(graph: pm.Model) -> bool:
    """Tell whether that is still there, and no other term has taken its name."""
    own = graph.named_vars.get("marginal_likelihood")
    return own in graph.potentials and hasattr(own.tag, "missbma_marginal")


def role_of(variable: Any) -> Imputed | Indicators | None:
    """Return a variable's role, if it has one."""
    return getattr(variable.tag, "missbma", None)


def indicators_in(graph: pm.Model) -> list[Indicators]:
    """List a graph's selections."""
    roles = dict.fromkeys(map(role_of, graph.free_RVs))
    return [role for role in roles if isinstance(role, Indicators)]


def in_graph(graph: pm.Model, tensors: Sequence[Any]) -> list[Any]:
    """Express a role's tensors by the values of a graph's variables, be that graph a copy."""
    own, names = [pt.as_tensor(x) for x in tensors], graph.named_vars
    known = {x for x in ancestors(own) if x.name in names}
    if all(names[x.name] is x for x in known):
        return graph.replace_rvs_by_values(own)
    nearest = [x for x in ancestors(own, blockers=known) if x in known]
    copies = graph.replace_rvs_by_values([names[x.name] for x in nearest])
    return clone_replace(own, list(zip(nearest, copies, strict=True)), rebuild_strict=False)


def socket(tensor: Any) -> TensorVariable:
    """Return a copy of a tensor, for `plug` to change after others have been built on it."""
    return pt.as_tensor(tensor).copy()


def plug(copy: TensorVariable, tensor: Any) -> None:
    """Make a `socket`, or a `pm.Deterministic`, stand for another tensor of the same shape."""
    inputs = copy.owner.inputs
    inputs[0] = inputs[0].type.filter_variable(pt.as_tensor(tensor))
