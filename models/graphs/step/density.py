"""A graph's log density, term by term, and compiled as a function of a few of its variables."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pymc.pytensorf import compile as compile_graph
from pytensor.graph import Variable, ancestors
from pytensor.graph.traversal import io_toposort
from pytensor.tensor import TensorType, TensorVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Sum

Point: TypeAlias = dict[str, np.ndarray]
"""The values of a graph's variables, by name, as PyMC's samplers hold them."""

_LINEAR = ps.Add, ps.Sub, ps.Neg, ps.Mul, ps.TrueDiv, ps.Identity, ps.Cast, ps.Second


class GraphDensity:
    """`terms` holds the log density of each variable, and each potential, by name."""

    def __init__(
        self, graph: pm.Model, options: dict[str, Any] | None = None, start: Point | None = None
    ) -> None:
        self.graph, self.options, self._start = graph, options or {}, start
        names = [x.name for x in (*graph.free_RVs, *graph.observed_RVs, *graph.potentials)]
        terms = (getattr(term, "values", term) for term in graph.logp(sum=False))
        self.terms: dict[str, TensorVariable] = dict(zip(names, terms, strict=True))

    @cached_property
    def start(self) -> Point:
        """PyMC's initial point."""
        return self._start or self.graph.initial_point(0)

    def shape(self, value: TensorVariable) -> tuple[int, ...]:
        """Return that of an input."""
        return self.start[str(value.name)].shape if None in value.type.shape else value.type.shape

    def value(self, name: str) -> Any:
        """Return the input that stands for a free variable."""
        return self.graph.rvs_to_values[self.graph[name]]

    def is_free(self, name: str) -> bool:
        """Tell whether the graph samples a variable. A copy of it may have fixed that."""
        return name in self.graph.named_vars and self.graph[name] in self.graph.free_RVs

    def reading(
        self, variables: Iterable[Variable], among: dict[str, Any] | None = None
    ) -> dict[str, TensorVariable]:
        """Return the terms, by default among the graph's, that depend on any of some inputs."""
        wanted, terms = set(variables), self.terms if among is None else among
        return {name: x for name, x in terms.items() if not wanted.isdisjoint(ancestors([x]))}

    def compile(self, inputs: Sequence[Any], outputs: Sequence[Any], **options: Any) -> Any:
        """Compile a function that takes arrays of exactly the inputs' types."""
        with self.graph:
            options = {"on_unused_input": "ignore"} | self.options | options
            function = compile_graph(list(inputs), list(outputs), **options)
        function.trust_input = True
        return function


class Flattened:
    """Some inputs, laid end to end in one vector."""

    def __init__(self, density: GraphDensity, variables: Sequence[Any]) -> None:
        shapes = {x.name: density.shape(x) for x in variables}
        ends = [0, *accumulate(map(math.prod, shapes.values()))]
        places = (slice(*own) for own in pairwise(ends))
        self.pieces, self.size = list(zip(shapes, places, shapes.values(), strict=True)), ends[-1]

    def read(self, point: Point) -> np.ndarray:
        """Return the vector."""
        return np.concatenate([point[name] for name, *_ in self.pieces], axis=None)

    def values(self, flat: Any) -> Point:
        """Take the vector apart, be it an array or a tensor."""
        return {name: flat[place].reshape(shape) for name, place, shape in self.pieces}


class AtPoint:
    """Evaluates tensors at a point. `further` are inputs that are no variables of the graph."""

    def __init__(
        self,
        density: GraphDensity,
        tensors: Sequence[Any],
        further: Sequence[Any] = (),
        **options: Any,
    ) -> None:
        read = set(ancestors(tensors))
        inputs = [x for x in (*density.graph.value_vars, *further) if x in read]
        self.inputs = [(x.name, x.dtype) for x in inputs]
        self.function = density.compile(inputs, tensors, **options) if tensors else list

    def __call__(self, point: Point) -> list[Any]:
        return self.function(*(np.asarray(point[name], dtype) for name, dtype in self.inputs))


class Conditional:
    """Functions of the `moving` inputs. Whatever else they need is computed once, by `hold`.

    `groups` lists each function's outputs, and `fixed` some more tensors that `hold` returns.
    """

    def __init__(
        self,
        density: GraphDensity,
        moving: Sequence[Any],
        groups: Sequence[Sequence[Any]],
        fixed: Sequence[Any] = (),
        further: Sequence[Any] = (),
    ) -> None:
        others = [x for x in (*density.graph.value_vars, *further) if x not in moving]
        edges = [_held_inputs(outputs, moving, others) for outputs in groups]
        held = list(dict.fromkeys([*fixed, *(x for edge in edges for x in edge)]))
        self._hold = AtPoint(density, held, further)
        self._places = [[held.index(x) for x in own] for own in (*edges, fixed)]
        self._functions = [
            density.compile([*moving, *edge], outputs)
            for edge, outputs in zip(edges, groups, strict=True)
        ]
        self._held: list[list[Any]] = []

    def hold(self, point: Point) -> list[Any]:
        """Fix the other variables."""
        values = [np.asarray(x) for x in self._hold(point)]
        self._held = [[values[i] for i in places] for places in self._places]
        return self._held[-1]

    def __call__(self, group: int, *moving: np.ndarray) -> list[Any]:
        return self._functions[group](*moving, *self._held[group])


class ByRow:
    """The sum of the `terms` that read some variables and, if `parted`, their `summands`."""

    def __init__(
        self,
        density: GraphDensity,
        moving: Sequence[Any],
        terms: dict[str, Any],
        further: Sequence[Any],
        parted: bool = True,
    ) -> None:
        read = density.reading(moving, terms).values()
        parts = [x.ravel() for term in read for x in summands(term, set(moving))] * parted
        outputs = [total(read), pt.concatenate([pt.zeros(1), *parts])]
        self._conditional = Conditional(density, moving, [outputs], further=further)
        self.hold = self._conditional.hold

    def __call__(self, values: Point) -> tuple[float, np.ndarray]:
        log, parts = self._conditional(0, *values.values())
        return float(log), parts


def total(terms: Iterable[Any]) -> TensorVariable:
    """Add up terms of any shape."""
    return sum((term.sum() for term in terms), pt.constant(0.0, dtype="float64"))


def summands(term: TensorVariable, moving: set[Variable]) -> list[TensorVariable]:
    """Take a term apart into arrays whose entries add up to it, but for what does not move."""
    node = term.owner
    if moving.isdisjoint(ancestors([term])):
        return []
    if node and isinstance(node.op, Sum):
        return summands(node.inputs[0], moving)
    if node and not term.ndim:
        scalar = getattr(node.op, "scalar_op", None)
        parts = [summands(x, moving) if isinstance(scalar, _LINEAR) else [] for x in node.inputs]
        read = [i for i, part in enumerate(parts) if part]
        if isinstance(scalar, ps.Add | ps.Identity | ps.Cast):
            return [x for part in parts for x in part]
        if isinstance(scalar, ps.Sub | ps.Neg):
            return [x for part in parts[:-1] for x in part] + [-x for x in parts[-1]]
        if (isinstance(scalar, ps.Mul) and len(read) == 1) or (
            scalar == ps.true_div and read == [0]
        ):
            before, after = node.inputs[: read[0]], node.inputs[read[0] + 1 :]
            return [node.op(*before, x, *after) for x in parts[read[0]]]
        if isinstance(node.op, CheckParameterValue) or getattr(node.op, "view_map", {}) == {0: [0]}:
            return summands(node.inputs[0], moving) if not node.inputs[0].ndim else [term]
    return [term]


def entering_linearly(terms: Sequence[Any], predictor: Variable) -> set[Variable]:
    """Return the terms' ancestors that meet nothing but arithmetic before they join `predictor`."""
    joined, bent = {predictor}, []
    for node in io_toposort([], terms):
        if not joined.isdisjoint(node.inputs):
            joined.update(node.outputs)
        elif isinstance(node.op, Elemwise) and node.outputs[0].type.dtype.startswith("float"):
            bent += [] if isinstance(node.op.scalar_op, _LINEAR) else node.inputs
    return set(ancestors(terms)) - set(ancestors(bent))


def _held_inputs(outputs: Sequence[Any], moving: Sequence[Any], others: Sequence[Any]) -> list[Any]:
    """Find the last tensors that depend on the `others` and on nothing that moves."""
    moves, varies, edge = set(moving), set(others), []
    for node in io_toposort([], outputs):
        arrays = all(isinstance(x.type, TensorType) for x in node.outputs)
        if not (moves.isdisjoint(node.inputs) and arrays):
            moves.update(node.outputs)
            edge += [x for x in node.inputs if x in varies]
        elif not varies.isdisjoint(node.inputs):
            varies.update(node.outputs)
    return list(dict.fromkeys(edge + [x for x in outputs if x in varies]))
