"""The step that `pm.sample` assigns to a selection's variables, and to its gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence
from pymc.util import get_value_vars_from_user_vars
from pytensor.graph import ancestors

from missbma.data.errors import DataError, listing
from missbma.models.graphs.roles import PARAMETERS, Imputed, indicators_in, role_of
from missbma.models.graphs.step.density import GraphDensity, Point
from missbma.models.graphs.step.gaps import GapUpdate
from missbma.models.graphs.step.hooks import HookUpdate
from missbma.models.graphs.step.terms import term_update


class SelectionStep(BlockedStep):
    """Samples which terms are in a model, their coefficients, and the gaps in their columns.

    `pm.sample` assigns it unasked, beside NUTS for the other variables. It proposes as the compiled
    sampler does, and accepts by the graph's own density, so whatever a graph adds is counted. The
    terms' conditional probabilities are the statistic `inclusion`, which `summarize` averages.

    Parameters
    ----------
    vars
        Variables of a `Selection`, or of a scheme's graph. By default all of those, and any of a
        `covariate_model` that it samples well in a trial.
    model, rng, initial_point, compile_kwargs, blocked
        As in PyMC's own steps.

    Examples
    --------
    >>> import pymc as pm
    >>> import missbma as mb
    >>> with pm.Model() as model:
    ...     eta = mb.Selection("x", "Ed + Po1", mb.load_dataset("uscrime"))
    >>> mb.SelectionStep.competence(model["x::gamma"]).name
    'IDEAL'
    """

    name = "selection"
    default_blocked = True

    def __init__(
        self,
        vars: Sequence[Any] | None = None,
        *,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        graph = pm.modelcontext(model).root
        density = GraphDensity(graph, compile_kwargs, initial_point)
        self.vars = get_value_vars_from_user_vars(suited(graph) if vars is None else vars, graph)
        roles = {x.name: role_of(graph.values_to_rvs[x]) for x in self.vars}
        if (others := [name for name in roles if roles[name] is None]) or not roles:
            raise DataError(
                f"SelectionStep samples a Selection's variables, not {listing(others) or 'none'}. "
                "Call pm.sample() without step=, which assigns every variable a step that suits it."
            )
        self._terms = {
            role.name("inclusion"): term_update(density, role)
            for role in indicators_in(graph)
            if role in roles.values()
        }
        hook = HookUpdate.of(density, [*self._terms.values()]) if vars is None else None
        self.vars += hook.variables if hook else []
        self.var_names, self.tune = [x.name for x in self.vars], True
        self.rng = np.random.default_rng(rng)
        self._gaps: list[Any] = [hook] if hook else []
        self._gaps += [
            GapUpdate(density, role, _kinds(density, role, roles))
            for role in dict.fromkeys(roles.values())
            if isinstance(role, Imputed)
        ]
        kinds = {name: np.dtype((float, x.role.space.terms)) for name, x in self._terms.items()}
        self.stats_dtypes = [kinds]
        self.stats_dtypes_shapes = {name: (x.base, list(x.shape)) for name, x in kinds.items()}

    @staticmethod
    def competence(var: Any, has_grad: bool = True) -> Competence:
        """Claim the variables that suit the step.

        Where no coefficient is a variable, `pm.sample` keeps NUTS for the continuous ones, so that
        its options apply as they always have. But levels that an identity ties to missing numbers
        can move only with those.
        """
        role = role_of(var)
        if isinstance(role, Imputed) and role.variables[var.name].kind != "levels":
            kinds = {x.kind for x in role.variables.values()}
            tied = "levels" in kinds and role.potentials
            if not (
                tied or any(x.explicit and x.imputed is role for x in indicators_in(role.graph))
            ):
                return Competence.INCOMPATIBLE
        return Competence.IDEAL if _suits(var) else Competence.INCOMPATIBLE

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Update every variable once."""
        point = dict(point)
        with np.errstate(all="ignore"):
            for gaps in self._gaps:
                gaps.update(point, self.tune, self.rng)
            stats = {name: x.update(point, self.tune, self.rng) for name, x in self._terms.items()}
        return point, [stats]

    def set_rng(self, rng: np.random.Generator) -> None:
        """Start a chain, as PyMC 5 asks. One instance may run several in turn."""
        self.rng, self.tune = rng, True
        for update in (*self._gaps, *self._terms.values()):
            update.restart()

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Start a chain, as PyMC 6 asks."""
        self.set_rng(rng)


def suited(graph: pm.Model) -> list[Any]:
    """List the variables that the step samples better than PyMC's own."""
    return [variable for variable in graph.free_RVs if _suits(variable)]


def _suits(variable: Any) -> bool:
    """NUTS is better for parameters that a user's terms read, and for a fixed model's slopes."""
    role = role_of(variable)
    if isinstance(role, Imputed):
        kind = role.variables[variable.name].kind
        return kind in role.kinds and not (kind in PARAMETERS and _has_own_terms(role))
    own = (x for x in ancestors([variable]) if role and x.owner and role_of(x) is role)
    return any(x.type.dtype == "int64" for x in own)


def _kinds(density: GraphDensity, imputed: Imputed, given: dict[str, Any]) -> set[str]:
    """Return the kinds of a covariate model's variables that the step was given, and can move."""
    kinds = {x.kind for name, x in imputed.variables.items() if name in given}
    names = [name for name, x in imputed.variables.items() if x.kind in kinds]
    if wrong := [name for name in names if not density.is_free(name)]:
        raise DataError(f"SelectionStep cannot move the gaps while {listing(wrong)} is fixed.")
    if wrong := [name for name in names if imputed.variables[name].kind not in imputed.kinds]:
        raise DataError(
            f"in this graph SelectionStep cannot sample {listing(wrong)}. Leave it out."
        )
    return kinds


def _has_own_terms(imputed: Imputed) -> bool:
    """Tell whether a term that a user added reads the covariate model's parameters."""
    graph, names = imputed.graph, imputed.variables
    ours = {*names, *imputed.potentials, "marginal_likelihood"}
    ours |= {role.name("slab") for role in indicators_in(graph)}
    terms = [x for x in (*graph.basic_RVs, *graph.potentials) if x.name not in ours]
    inputs = [x for term in terms if term.owner for x in term.owner.inputs]
    read = ancestors(inputs, blockers=graph.basic_RVs)
    return any(x.name in names and names[x.name].kind in PARAMETERS for x in read)


def register() -> None:
    """Put the step first among PyMC's, so that it wins a tie."""
    if SelectionStep not in STEP_METHODS:
        STEP_METHODS.insert(0, SelectionStep)
