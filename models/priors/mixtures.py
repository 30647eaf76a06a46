"""The built-in mixtures of g-priors, each as a density and as PyMC variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln

from missbma.data.errors import DataError, choose
from missbma.inference.arrays import Floats
from missbma.inference.priors.mixtures import HIGHEST
from missbma.models.priors.base import Dimensions, GPrior, positive


def _log_beta_prime(x: Floats, a: float, b: float) -> Floats:
    """Return the log density of x = w/(1 - w) for w ~ Beta(a, b)."""
    with np.errstate(all="ignore"):
        value = -(a - 1) * np.log1p(1 / x) - (b + 1) * np.log1p(x) - betaln(a, b)
    return np.where(x > 0, value, -np.inf)


@dataclass(frozen=True)
class HyperG(GPrior):
    """Liang et al.'s hyper-g prior, with density (a - 2)/2 (1 + g)^(-a/2).

    With `per_row`, g/n has that density: the hyper-g/n prior.

    Examples
    --------
    >>> HyperG(4, per_row=True).describe()
    'hyper-g/n (a = 4)'
    """

    a: float = 3.0
    per_row: bool = False

    def __post_init__(self) -> None:
        positive("a", self.a, above=2)

    def log_density(self, g: Floats, n: int, k: int) -> Floats:
        """Return the log density of g."""
        unit = n if self.per_row else 1
        return np.log((self.a - 2) / (2 * unit)) - self.a / 2 * np.log1p(g / unit)

    def graph(self, k: Any) -> Any:
        """Create g: log(1 + g) is exponential."""
        import pymc as pm

        unit = self.dimensions.n if self.per_row else 1
        # With a near 2, much of the null model's mass lies where g would overflow.
        log1p_g = pm.math.minimum(pm.Exponential("log1p_g", self.a / 2 - 1), HIGHEST)
        return unit * (pm.math.exp(log1p_g) - 1)

    def describe(self) -> str:
        """Name the prior in a summary."""
        return f"hyper-g{'/n' if self.per_row else ''} (a = {self.a:g})"


class ZellnerSiow(GPrior):
    """g ~ inverse gamma(1/2, n/2), which makes the coefficients multivariate Cauchy."""

    def log_density(self, g: Floats, n: int, k: int) -> Floats:
        """Return the log density of g."""
        return 0.5 * np.log(n / (2 * np.pi)) - 1.5 * np.log(g) - n / (2 * g)

    def graph(self, k: Any) -> Any:
        """Create g."""
        import pymc as pm

        return pm.InverseGamma("g", 0.5, self.dimensions.n / 2)

    def describe(self) -> str:
        """Name the prior in a summary."""
        return "zellner-siow"


class Robust(GPrior):
    """Bayarri et al.'s robust prior: 1 + g is Pareto(1/2), from (1 + n)/(k + k0) on."""

    def log_density(self, g: Floats, n: int, k: int) -> Floats:
        """Return the log density of g."""
        least = (1 + n) / (k + self.dimensions.k0)
        return np.where(g > least - 1, 0.5 * np.log(least / 4) - 1.5 * np.log1p(g), -np.inf)

    def graph(self, k: Any) -> Any:
        """Create g."""
        import pymc as pm

        least = (1 + self.dimensions.n) / (k + self.dimensions.k0)
        return least * pm.math.exp(pm.Exponential("log_g_excess", 0.5)) - 1

    def describe(self) -> str:
        """Name the prior in a summary."""
        return "robust"


class Benchmark(GPrior):
    """Ley and Steel's benchmark prior: g/(1 + g) ~ Beta(c max(n, p^2), c), with c = 0.01."""

    c = 0.01

    def log_density(self, g: Floats, n: int, k: int) -> Floats:
        """Return the log density of g."""
        return _log_beta_prime(g, self.c * max(n, self.dimensions.p**2), self.c)

    def describe(self) -> str:
        """Name the prior in a summary."""
        return "benchmark"


@dataclass(frozen=True)
class PEP(GPrior):
    """Fouskakis and Ntzoufras' power-expected-posterior prior: g = delta/t, with t a beta variable.

    Parameters
    ----------
    delta
        The least value of g, by default n. The imaginary rows' design is taken to be the observed
        one, so with another `size` the paper's power parameter is delta * size / n.
    size
        The number of imaginary rows. By default n.
    baseline
        The improper prior that they update: "reference" or "jeffreys".

    Examples
    --------
    >>> PEP(delta=10, baseline="jeffreys").describe()
    'pep (delta = 10, jeffreys baseline)'
    """

    delta: float | None = None
    size: float | None = None
    baseline: str = "reference"

    def __post_init__(self) -> None:
        choose("baseline", self.baseline, ("reference", "jeffreys"))
        for name in ("delta", "size"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))

    def for_data(self, dimensions: Dimensions) -> "PEP":
        """Check that the imaginary rows identify the largest model."""
        largest = dimensions.k0 + dimensions.max_columns
        if self.size is not None and self.size < largest + 1:
            raise DataError(
                f"PEP's size={self.size:g} must be at least {largest + 1}, one more than the "
                "columns of the largest model. Raise it, or set max_size."
            )
        return super().for_data(dimensions)

    @property
    def dof(self) -> float:
        """The exponent n + d0 - k0 of the marginal likelihood."""
        return self.dimensions.n if self.baseline == "jeffreys" else super().dof

    def _parameters(self, n: int, k: Any) -> tuple[Any, Any, Any]:
        """Return delta and the two shapes of t."""
        k0, size = self.dimensions.k0, self.size or n
        d0, d1 = (k0, k0 + k) if self.baseline == "jeffreys" else (0, 0)
        return self.delta or n, (size + d0 - k0 - k) / 2, (size + d1 - d0 - k0 - k) / 2

    def log_density(self, g: Floats, n: int, k: int) -> Floats:
        """Return the log density of g, the paper's equation (7)."""
        delta, a, b = self._parameters(n, k)
        return _log_beta_prime((g - delta) / delta, b, a) - np.log(delta)

    def graph(self, k: Any) -> Any:
        """Create g."""
        import pymc as pm

        delta, a, b = self._parameters(self.dimensions.n, k)
        return delta / pm.Beta("delta_over_g", a, b)

    def describe(self) -> str:
        """Name the prior in a summary."""
        given = {"delta": self.delta, "size": self.size}
        details = [f"{name} = {value:g}" for name, value in given.items() if value is not None]
        return f"pep ({', '.join([*details, f'{self.baseline} baseline'])})"


class Intrinsic(PEP):
    """The expected-posterior prior with a training sample of the smallest size, k0 + k + 1."""

    def _parameters(self, n: int, k: Any) -> tuple[Any, Any, Any]:
        return n / (self.dimensions.k0 + k + 1), 0.5, 0.5

    def describe(self) -> str:
        """Name the prior in a summary."""
        return "intrinsic"
