"""The conjugate prior for block averaging."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.inference.blocks.conjugate import factorised
from missbma.inference.blocks.conjugate.kernel import Guess
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.chains import Budget
from missbma.inference.responses.families.scoring import maximize
from missbma.models.families.base import Family, IndexFamily
from missbma.models.families.conditional import ConditionalLogit
from missbma.models.families.dispersed import LOG_LINEAR, Gamma, KnownSize
from missbma.models.families.index import Gaussian, Logit, Poisson, Probit
from missbma.models.families.multinomial import Multinomial
from missbma.models.families.multivariate import MultivariateGaussian
from missbma.models.families.ordered import OrderedLogit, OrderedProbit

_COMPILED: dict[type, str] = {
    family: family.name
    for family in (
        Logit,
        Probit,
        Multinomial,
        ConditionalLogit,
        OrderedLogit,
        OrderedProbit,
        Poisson,
        Gamma,
        KnownSize,
    )
}


@dataclass(frozen=True)
class Conjugate:
    """The prior of Chen and Ibrahim (2003): as if each row had also given a guessed response.

    Parameters
    ----------
    precision : float
        The weight of a guessed response, where an observed one has 1. Smaller values favour
        trusting the imputations. The prior weighs the models, and does not shrink their estimates.
    guess : float or sequence of float, optional
        The response's mean; with a log link and an offset, the rate per unit of exp(offset). A
        binary response takes the probability of its second level, other categories one probability
        per level, and several Gaussian responses one mean each. Without a guess, categories and
        alternatives are equally likely.

    Examples
    --------
    >>> Conjugate(0.01, guess=1.5)
    Conjugate(precision=0.01, guess=1.5)
    """

    precision: float
    guess: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        if not (_is_number(self.precision) and self.precision > 0):
            raise DataError(f"the precision must be a positive number, not {self.precision!r}.")
        if self.guess is None or _is_number(self.guess):
            return
        listed = np.ndim(np.asarray(self.guess, object)) == 1
        if not (listed and all(map(_is_number, np.asarray(self.guess, object)))):
            raise DataError(f"the guess must be a number or a list of them, not {self.guess!r}.")
        object.__setattr__(self, "guess", tuple(np.asarray(self.guess, float).tolist()))


def as_guess(prior: Conjugate, rows: RowsByPattern) -> Guess:
    """Check a prior against the family. Only the complete cases are read."""
    family, complete = rows.family, rows.part(0)
    assert isinstance(family, Family)
    if isinstance(family, ConditionalLogit):
        if prior.guess is not None:
            raise DataError(
                "in a conditional logit the conjugate prior guesses that a case's alternatives "
                f"are equally likely. Leave the guess out: Conjugate({prior.precision})."
            )
        return Guess(prior.precision, np.ones(complete.x.shape[1]), "choices")
    if family.response != "numeric":
        return Guess(prior.precision, _shares(prior, complete.levels), "levels")
    if not isinstance(family, (IndexFamily, MultivariateGaussian, *LOG_LINEAR)):
        raise DataError(
            f"the conjugate prior needs an exponential family, which {family.name} is not known "
            "to be. Derive it from IndexFamily, or choose prior='bic'."
        )
    responses = complete.y[0].size
    if prior.guess is None or np.size(prior.guess) not in (1, responses):
        each = f", or one for each of the {responses} responses" * (responses > 1)
        raise DataError(
            f"the {family.name} family needs one number as its guess of the response's mean"
            f"{each}: Conjugate({prior.precision}, guess=...)."
        )
    mean = np.ones(responses) * prior.guess
    if isinstance(family, LOG_LINEAR):
        if mean[0] <= 0:
            raise DataError(f"the guess of a {family.name} mean must be positive, not {mean[0]:g}.")
        if not isinstance(family, Gamma):
            return Guess(prior.precision, mean, "rate")
    fit = maximize(family, complete)
    dispersion = family.dispersion(fit.values, complete)
    if isinstance(family, Gamma):
        return Guess(prior.precision, mean, "rate", float(dispersion))
    if isinstance(family, Gaussian | MultivariateGaussian):
        root = np.linalg.cholesky(np.atleast_2d(dispersion))
        return Guess(prior.precision, np.linalg.solve(root, mean), "normal", root=root)
    guessed = maximize(family, complete._replace(y=np.full(len(complete.y), mean[0])))
    if guessed.separated or not guessed.converged:
        raise DataError(
            f"a guess of {mean[0]:g} gives the {family.name} family no proper prior. Choose one "
            "strictly inside the range of its mean."
        )
    return Guess(prior.precision, mean, "mean", float(dispersion))


def compiled_for(guess: Guess, family: object) -> Guess:
    """Ask for a built-in family's compiled kernel. A subclass may have changed the likelihood."""
    return guess._replace(compiled=_COMPILED.get(type(family), ""))


def factorised_draws(budget: Budget) -> int:
    """Turn the arguments of `fit` into the most draws for one integral."""
    if budget.draws:
        return budget.draws
    return int(factorised.DRAWS * np.clip((Budget().tolerance / budget.tolerance) ** 2, 0.25, 16))


def prior_notes(guess: Guess, rows: RowsByPattern) -> tuple[str, ...]:
    """Say what the prior assumes beyond its two arguments."""
    notes = []
    if guess.root is not None or guess.dispersion != 1:
        spread = "dispersion" if guess.root is None else "error variance"
        notes.append(f"In the weights, the {spread} is held at the complete cases' estimate.")
    if guess.kind == "rate" and np.any(rows.sample.offset):
        notes.append("The prior's guess is a rate: each row's guess is it times exp(offset).")
    return tuple(notes)


def _is_number(value: object) -> bool:
    return (
        isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))
    )


def _shares(prior: Conjugate, levels: int) -> Floats:
    if prior.guess is None:
        return np.full(levels, 1 / levels)
    shares = np.array(prior.guess, float)
    if not shares.ndim:
        shares = np.array([1 - shares, shares]) if levels == 2 else np.full(levels, shares)
    if len(shares) != levels or shares.min() <= 0 or abs(shares.sum() - 1) > 0.011:
        wanted = f"{levels} positive probabilities that sum to 1, in the order of the levels"
        if levels == 2:
            wanted = "a probability strictly between 0 and 1"
        raise DataError(
            f"the guess must be {wanted}, not {prior.guess!r}. Leave it out to make the levels "
            "equally likely."
        )
    return shares / shares.sum()
