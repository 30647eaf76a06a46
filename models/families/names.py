"""Families by name."""

from missbma.data.errors import DataError, choose
from missbma.models.families.base import Family
from missbma.models.families.conditional import ConditionalLogit
from missbma.models.families.dispersed import Gamma, NegativeBinomial
from missbma.models.families.index import Gaussian, Logit, Poisson, Probit
from missbma.models.families.multinomial import Multinomial, MultinomialProbit
from missbma.models.families.ordered import OrderedLogit, OrderedProbit

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Gaussian(),
        Poisson(),
        NegativeBinomial(),
        Gamma(),
        Logit(),
        Probit(),
        OrderedLogit(),
        OrderedProbit(),
        Multinomial(),
        MultinomialProbit(),
        ConditionalLogit(),
    )
}


def as_family(family: str | Family) -> Family:
    """Take a family by name or as an object."""
    if isinstance(family, Family):
        return family
    if isinstance(family, type) and issubclass(family, Family):
        raise DataError(f"the family must be an instance: write {family.__name__}().")
    if family in ("binomial", "bernoulli", "logistic"):
        raise DataError(f"unknown family {family!r}. For two levels choose 'logit' or 'probit'.")
    return choose("family", family, FAMILIES)
