"""The conjugate prior and its posterior, as likelihoods of guessed responses."""

from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from missbma.inference.arrays import Floats
from missbma.inference.blocks.conjugate.lanes import log_linear, softmax
from missbma.inference.blocks.conjugate.lanes.base import Lanes
from missbma.inference.blocks.conjugate.lanes.thresholds import LogisticThresholds, NormalThresholds
from missbma.inference.numerics.newton import Expansion, Spectrum, climb
from missbma.inference.responses.families.basis import orthogonal_basis
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.scoring import parameter_map

_CELLS = 100_000
"""Draws times rows in one evaluation, so that its arrays stay in the cache."""


class Guess(NamedTuple):
    """A conjugate prior, checked against its family.

    Attributes
    ----------
    precision : float
        The weight of a guessed response, where an observed one has 1.
    mean : numpy.ndarray
        The guess.
    kind : str
        How to read `mean`: as each row's ``"mean"``, a ``"rate"`` per unit of exp(offset), the
        probabilities of ``"levels"``, or the means of ``"normal"`` responses that have been
        whitened. With ``"choices"`` a case's alternatives are equally likely.
    dispersion : float
        Divides every log likelihood, unless the responses are whitened.
    root : numpy.ndarray or None
        The Cholesky factor of normal responses' covariance, which whitens them.
    compiled : str
        The name of a built-in family whose kernel is compiled. Otherwise the family computes it.
    """

    precision: float
    mean: Floats
    kind: Literal["mean", "rate", "levels", "normal", "choices"]
    dispersion: float = 1.0
    root: Floats | None = None
    compiled: str = ""

    def samples(self, sample: Sample) -> list[tuple[float, Sample]]:
        """Return guessed data whose weighted log likelihoods, with `tilt`, add to the log prior."""
        ones = np.ones(sample.y.shape)
        if self.kind == "choices":
            return [(self.precision, sample)]
        if self.kind == "levels":
            return [
                (self.precision * share, sample._replace(y=level * ones))
                for level, share in enumerate(self.mean)
            ]
        exposure = np.exp(sample.offset) if self.kind == "rate" else 1.0
        return [(self.precision, sample._replace(y=self.mean * exposure * ones))]

    def tilt(self, sample: Sample) -> Floats | float:
        """Return the log prior's further slope, which swaps each chosen x for its case's mean."""
        if self.kind != "choices":
            return 0.0
        offered = np.isfinite(sample.offset + np.zeros(sample.x.shape[:2]))
        chosen = sample.y[:, None] == np.arange(offered.shape[1])
        shares = offered / offered.sum(axis=1, keepdims=True)
        return self.precision * np.tensordot(shares - chosen, sample.x)


class Peak(NamedTuple):
    """A kernel's mode, a square root of its inverse information there, and its log height."""

    mode: Floats
    root: Floats
    height: float

    @property
    def laplace(self) -> float:
        """The log integral, if the kernel were normal."""
        volume = np.linalg.slogdet(self.root)[1] + len(self.mode) / 2 * np.log(2 * np.pi)
        return float(self.height + volume)


def identified(family: Any, sample: Sample, guess: Guess) -> tuple[Sample, Floats]:
    """Rotate to the columns that these rows identify; the matrix maps parameters back."""
    basis = orthogonal_basis(sample.x, family.thresholds)
    rotated = sample._replace(x=basis.z)
    size = len(family.start(rotated))
    to_user = parameter_map(family, basis, family.predictors(sample), size)
    if guess.root is None:
        return rotated, to_user
    y = np.linalg.solve(guess.root, sample.y.reshape(len(sample.y), -1).T).T
    rotated = rotated._replace(y=y.reshape(sample.y.shape), offset=sample.offset / guess.root[0, 0])
    return rotated, np.kron(guess.root, basis.weights)


class Kernel:
    """The unnormalised prior or posterior of one set of rows, whose columns have full rank.

    The prior is the likelihood of the guess to the power a, and the posterior that of
    (y + a guess) / (1 + a) to the power 1 + a.
    """

    def __init__(self, family: Any, sample: Sample, guess: Guess, posterior: bool) -> None:
        self.family, self.sample, self.guess = family, sample, guess
        terms = guess.samples(sample) + [(1.0, sample)] * posterior
        self.terms = [(weight / guess.dispersion, part) for weight, part in terms]
        self.tilt = guess.tilt(sample)
        if guess.kind == "levels":
            levels = np.arange(len(guess.mean))[:, None]
            self.counts = np.sum([weight * (part.y == levels) for weight, part in self.terms], 0)
            if guess.compiled in ("logit", "multinomial"):
                # Under these links the responses add only a slope, so one sample serves for all.
                total = sum(weight for weight, _ in self.terms)
                surplus = self.counts - total * (sample.y == levels)
                self.terms, self.tilt = [(total, sample)], (surplus[1:] @ sample.x).ravel()
        else:
            total = sum(weight for weight, _ in self.terms)
            y = sum(weight / total * part.y for weight, part in self.terms)
            y = sample.y if guess.kind == "choices" else y
            self.terms = [(total, sample._replace(y=np.asarray(y)))]
        self.lanes = self._compiled()

    def __call__(self, points: Floats) -> Floats:
        """Return the log kernel at each row of `points`."""
        if self.lanes:
            return np.fmax(self.lanes.log(points), -np.inf)
        step = max(_CELLS // (len(self.sample.y) * self.guess.mean.size), 8)
        with np.errstate(all="ignore"):
            pieces = [self._log(points[i : i + step]) for i in range(0, len(points), step)]
        return np.fmax(np.concatenate(pieces), -np.inf)

    def mirrored(self, centre: Floats, steps: Floats) -> Floats:
        """Return it at the centre plus each row of `steps`, and then at the centre minus each."""
        if self.lanes:
            return np.fmax(self.lanes.mirrored(centre, steps), -np.inf)
        return self(np.concatenate([centre + steps, centre - steps]))

    def _compiled(self) -> Lanes | None:
        (weight, merged), x = self.terms[0], self.sample.x
        offset = merged.offset + np.zeros(x.shape[:-1])
        match self.guess.compiled:
            case "logit" | "multinomial":
                return softmax.of_levels(x, offset, self.counts)
            case "conditional-logit":
                return softmax.of_choices(x, offset, merged.y, weight, self.tilt)
            case "probit":
                return NormalThresholds.of_counts(x, offset, self.counts, 0)
            case "ordered-probit":
                return NormalThresholds.of_counts(x, offset, self.counts, len(self.counts) - 1)
            case "ordered-logit":
                return LogisticThresholds.of_counts(x, offset, self.counts, len(self.counts) - 1)
            case "poisson":
                return log_linear.poisson(x, offset, merged.y, weight)
            case "gamma":
                return log_linear.gamma(x, offset, merged.y, weight)
            case "negative-binomial":
                return log_linear.negative_binomial(x, offset, merged.y, weight, self.family.size)
        return None

    def _log(self, points: Floats) -> Floats:
        if self.guess.kind == "levels":
            return np.tensordot(self.family.log_probabilities(points, self.sample), self.counts)
        weight, merged = self.terms[0]
        return weight * self.family.log_likelihood(points, merged) + (points * self.tilt).sum(-1)

    def peak(self, start: Floats | None = None) -> Peak:
        """Climb by Fisher scoring. A guess inside the response's range makes the mode finite."""
        start = self.family.start(self.terms[-1][1]) if start is None else start
        top = climb(self._expand, start, 1e-8, Spectrum)
        # The symmetric root changes little between similar sets of rows.
        return Peak(top.point, top.curvature.power(-0.5), top.height)

    def _expand(self, theta: Floats) -> Expansion:
        return float(self(theta[None])[0]), partial(self._derivatives, theta)

    def _derivatives(self, theta: Floats) -> tuple[Floats, Floats]:
        score, information = np.zeros_like(theta) + self.tilt, np.zeros((len(theta),) * 2)
        for weight, part in self.terms:
            slope, curvature = self.family.derivatives(theta, part)
            score, information = score + weight * slope, information + weight * curvature
        return score, information
