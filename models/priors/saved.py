"""Priors as a saved fit holds them: by name and arguments, or as a table where they are code."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from missbma.diagnostics.storage.layout import Layout, known
from missbma.inference.priors.g_density import GDensity
from missbma.inference.priors.scores import ScoreTable, tabulate
from missbma.inference.priors.tabulated import NodalDensity, at_nodes, interpolate_density
from missbma.models.priors.base import GPrior, Prior
from missbma.models.priors.fixed import EstimatedG, FixedG
from missbma.models.priors.mixtures import PEP, HyperG
from missbma.models.priors.model_priors import Bernoulli, BetaBinomial, ModelPrior
from missbma.models.priors.names import MODEL_PRIORS, PRIORS


@dataclass(frozen=True, eq=False)
class Tabulated(Prior):
    """A mixture of g-priors, from the exponent of its marginal likelihood and its density by k."""

    exponent: float
    densities: tuple[NodalDensity, ...]

    @property
    def dof(self) -> float:
        """The exponent of the marginal likelihood."""
        return self.exponent

    def g_density(self) -> GDensity:
        """Tabulate the prior on g."""
        return interpolate_density(self.densities)

    def score_table(self, r_min: float) -> ScoreTable:
        """Integrate over g."""
        dof, densities = self.dof, self.densities
        return tabulate(
            lambda k, r: densities[k].scores(dof, k, r if k else r**0),
            self.dimensions.n,
            [dof] * len(densities),
            r_min,
        )


_WITH_ARGUMENTS = {
    "fixed-g": Layout(FixedG, "g"),
    "eb-global": Layout(EstimatedG, "g"),
    "hyper-g": Layout(HyperG, "a per_row"),
    "pep": Layout(PEP, "delta size baseline"),
    "tabulated": Layout(
        Tabulated,
        "exponent",
        densities=Layout(NodalDensity, "lower upper mode spread nodes log_density"),
    ),
    "beta-binomial": Layout(BetaBinomial, "a b mean_size"),
    "bernoulli": Layout(Bernoulli, "probability"),
}


def name_and_arguments(prior: Prior | ModelPrior) -> dict[str, Any]:
    """Describe a prior in plain values. Only its exact type counts, since a subclass is code."""
    for name, layout in _WITH_ARGUMENTS.items():
        if type(prior) is layout.build:
            given = layout.flatten(prior).items()
            arguments = {key: dict(x) if isinstance(x, Mapping) else x for key, x in given}
            return {"name": name, "arguments": arguments}
    for name, named in (*PRIORS.items(), *MODEL_PRIORS.items()):
        if type(prior) is type(named) and getattr(prior, "name", name) == name:
            return {"name": name, "arguments": {}}
    if isinstance(prior, GPrior):
        return name_and_arguments(Tabulated(prior.dof, at_nodes(prior.g_density())))
    if isinstance(prior, Prior) and prior.fixed_g is not None:
        return name_and_arguments(FixedG(prior.fixed_g))
    return {"name": prior.describe(), "arguments": {}}


def restore_prior(name: str, arguments: dict[str, Any]) -> Prior:
    """Undo `name_and_arguments` for a prior on the coefficients."""
    return known(_WITH_ARGUMENTS, name).restore(arguments) if arguments else known(PRIORS, name)
