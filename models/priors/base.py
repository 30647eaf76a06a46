"""What every prior on the coefficients provides, and the hook for mixtures of g-priors."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.inference.priors.g_density import GDensity, no_density
from missbma.inference.priors.mixtures import Mixture, tabulate_density
from missbma.inference.priors.scores import ScoreTable, tabulate


class Dimensions(NamedTuple):
    """Rows with a response, free columns, columns in every model, and the most a model adds."""

    n: int
    p: int
    k0: int
    max_columns: int


class Prior(ABC):
    """A prior on the coefficients, as the search and the samplers see it."""

    defines_joint_model = True
    """False for rules that only score a model of complete data."""

    dimensions: Dimensions
    """Set on the private copy that a model works with."""

    def for_data(self, dimensions: Dimensions) -> Self:
        """Return a copy that knows the size of the problem."""
        bound = copy.copy(self)
        object.__setattr__(bound, "dimensions", dimensions)
        return bound

    @property
    def dof(self) -> float:
        """The exponent n - k0 of the marginal likelihood."""
        return self.dimensions.n - self.dimensions.k0

    @property
    def fixed_g(self) -> float | None:
        """The value of g, if it is the same known number in every model."""
        return None

    def g_density(self) -> GDensity:
        """Tabulate the prior on g, if it has one."""
        return no_density()

    @abstractmethod
    def score_table(self, r_min: float) -> ScoreTable:
        """Tabulate the Bayes factors of complete data, for 1 - R^2 down to `r_min`."""

    def describe(self) -> str:
        """Name the prior in a summary."""
        return type(self).__name__


class GPrior(Prior):
    """A mixture of g-priors: beta ~ N(0, g sigma^2 (X'X)^-1), with a prior density on g.

    Subclass it and write `log_density`. The density is tabulated once, so the new prior runs as
    fast as the built-in ones, with or without gaps, and appears in the PyMC graph.
    `self.dimensions` holds n, the number of free columns p, and k0.

    Examples
    --------
    >>> import numpy as np
    >>> import missbma as mb
    >>> class MyHyperG(mb.GPrior):
    ...     def log_density(self, g, n, k):
    ...         return np.log(0.5) - 1.5 * np.log1p(g)
    >>> fit = mb.LinearBMA("y ~ .", mb.load_dataset("uscrime"), prior=MyHyperG()).fit()
    >>> float(fit.inclusion().loc["M", "prob"].round(4))
    0.8931
    """

    @abstractmethod
    def log_density(self, g: Floats, n: int, k: int) -> Floats:
        """Return the normalised log density of g, and -inf outside its support.

        Parameters
        ----------
        g
            An array of values.
        n
            The number of rows with a response.
        k
            The number of columns that the model adds to those in every model, from 0.
        """

    def graph(self, k: Any) -> Any:
        """Create g inside a PyMC model, given the number of columns as a tensor."""
        from missbma.models.graphs.mixture import tabulated_g

        return tabulated_g(self.g_density(), k)

    def g_density(self) -> GDensity:
        """Tabulate the prior on g."""
        return tabulate_density(self._mixtures())

    def score_table(self, r_min: float) -> ScoreTable:
        """Integrate over g."""
        mixtures, dof = self._mixtures(), self.dof
        null = [score[0] for score in mixtures[0].scores(dof, 0, np.ones(1))]

        def evaluate(k: int, r: Floats) -> tuple[Any, Any, Any]:
            return mixtures[k].scores(dof, k, r) if k else (0.0, null[1], null[2])

        return tabulate(evaluate, self.dimensions.n, [dof] * len(mixtures), r_min)

    def _mixtures(self) -> list[Mixture]:
        n, _, _, most = self.dimensions
        return [Mixture.of(partial(self._log_density_at, n, k)) for k in range(most + 1)]

    def _log_density_at(self, n: int, k: int, g: Floats) -> Floats:
        try:
            value = np.asarray(self.log_density(g, n, k))
            return np.broadcast_to(value.astype(float, casting="same_kind"), g.shape)
        except DataError:
            raise
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise DataError(
                f"log_density of {self.describe()} failed for k = {k}: {error}. It must return one "
                "number for each element of the array g (use np.log and np.where, not math.log "
                "and if), for every k from 0."
            ) from error

    def check_normalised(self) -> None:
        """Refuse a density whose integral is not 1: that would bias every Bayes factor."""
        n, _, _, most = self.dimensions
        for k in range(min(1, most), most + 1):
            mixture = Mixture.of(partial(self._log_density_at, n, k))
            mass = np.exp(mixture.log_mass())
            # A tail as heavy as the benchmark prior's keeps mass beyond the range of floats.
            far, farther = mixture.at(np.array([220.0, 230.0]))[1]
            if far > farther > -50:
                mass += np.exp(farther) * 10 / (far - farther)
            if not abs(mass - 1) < 1e-3:
                raise DataError(
                    f"the density of {self.describe()} integrates to {mass:.4g} for n = {n} and "
                    f"k = {k}. log_density must be that of a proper prior, with its normalising "
                    "constant and without narrow, separate peaks."
                )


def positive(name: str, value: Any, above: float = 0.0) -> None:
    """Refuse a hyperparameter that is not a finite number above a bound."""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    if not (is_number and above < value < np.inf):
        raise DataError(f"{name} must be a finite number above {above:g}, not {value!r}.")


def g_graph(prior: Any) -> Any:
    """Pick the graph that goes with the density, which a subclass may have changed alone."""
    owner = next(c for c in type(prior).__mro__ if {"graph", "log_density"} & set(vars(c)))
    return prior.graph if "graph" in vars(owner) else lambda k: GPrior.graph(prior, k)
