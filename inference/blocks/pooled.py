"""Grand models as one fit on the pooled rows, plus a separate fit for each block."""

import numpy as np

from missbma.inference.arrays import Bools, Floats
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.blocks.separate import separate_estimates
from missbma.inference.blocks.space import Fits
from missbma.inference.responses.families.basis import orthogonal_basis
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.scoring import TOLERANCE, maximize, parameter_map

QUICK_STEPS = 25


class PooledFits:
    """The grand models of any family whose blocks share no parameter.

    Attributes
    ----------
    ranks : numpy.ndarray
        How many parameters each pattern can identify.
    dispersion : float
        That of the complete cases, by which log likelihoods are divided; 1 for most families.
    separate : Estimate
        As in `BlockResult`.
    unreached : numpy.ndarray
        Which patterns' own fits fell short of their supremum.
    """

    def __init__(self, rows: RowsByPattern) -> None:
        family = self._family = rows.family
        parts = [rows.part(j) for j in range(rows.blocks + 1)]
        own = [maximize(family, part) for part in parts]
        self.separate = separate_estimates(rows, len(own[0].values), own[1:])
        self.ranks = np.array([fit.rank for fit in own[1:]], dtype=int)
        self.unreached = np.array([not fit.converged for fit in own[1:]], dtype=bool)
        self._suprema = np.array(
            [fit.log_likelihood - family.log_constant(p) for fit, p in zip(own, parts, strict=True)]
        )[1:]
        self.dispersion = float(family.dispersion(own[0].values, parts[0]))

        # Every pool holds the complete cases, so one basis suits them all. Rows are kept as the
        # last axis, where both selecting and weighting them is fastest.
        basis = orthogonal_basis(parts[0].x, family.thresholds)
        order = np.argsort(rows.pattern, kind="stable")
        x, y, offset, self._levels = rows.sample
        self._columns = np.ascontiguousarray(((x[order] - basis.centre) @ basis.weights).T)
        self._y, self._offset = y[order], np.broadcast_to(offset, np.shape(offset) or len(y))[order]
        self._ends = np.cumsum([0, *rows.sizes]).tolist()
        size = len(own[0].values)
        self._to_user = parameter_map(family, basis, family.predictors(parts[0]), size)

        alone = [self._rows([j]) for j in range(len(parts))]
        self._centre = maximize(family, alone[0]).values
        with np.errstate(all="ignore"):
            terms = [family.derivatives(self._centre, part) for part in alone]
        self._scores, self._informations = map(np.array, zip(*terms, strict=True))

    def fit(self, models: Bools) -> Fits:
        """Fit models (R, J), in which True gives a pattern its own block."""
        with np.errstate(all="ignore"):  # A step that overflows is handed to the careful fitter.
            fits = [self._pool(np.append(True, ~model)) for model in models]
        heights, values, covariances = map(np.array, zip(*fits, strict=True))
        return Fits(
            (heights + (models * self._suprema).sum(axis=1)) / self.dispersion,
            values @ self._to_user.T,
            self._to_user @ covariances @ self._to_user.T,
        )

    def _rows(self, patterns: list[int]) -> Sample:
        spans = [slice(self._ends[j], self._ends[j + 1]) for j in patterns]
        return Sample(
            np.concatenate([self._columns[..., span] for span in spans], axis=-1).T,
            np.concatenate([self._y[span] for span in spans]),
            np.concatenate([self._offset[span] for span in spans]),
            self._levels,
        )

    def _pool(self, trusted: Bools) -> tuple[float, Floats, Floats]:
        """Score from the top of the patterns' summed quadratic expansions, which is very near.

        From there no step needs halving, so this loop skips the log likelihoods by which
        `newton.climb` checks its steps. That makes it 1.3 to 1.7 times as fast.
        """
        family, sample = self._family, self._rows(np.flatnonzero(trusted).tolist())
        theta, before = self._centre, np.inf
        score, information = self._scores[trusted].sum(0), self._informations[trusted].sum(0)
        for _ in range(QUICK_STEPS):
            try:
                inverse = np.linalg.inv(information)
            except np.linalg.LinAlgError:
                break
            step = inverse @ score
            theta, gain = theta + step, score @ step
            if not 0 <= gain < before / 2:
                break
            if gain < TOLERANCE * self.dispersion:
                height = float(family.log_likelihood(theta, sample))
                if np.isfinite(height):
                    return height, theta, inverse * family.dispersion(theta, sample)
                break
            (score, information), before = family.derivatives(theta, sample), gain
        careful = maximize(family, sample, self._centre)
        if careful.problem:
            raise PoolError(careful.problem, np.flatnonzero(trusted[1:]).tolist())
        return (
            careful.log_likelihood - family.log_constant(sample),
            careful.values,
            careful.covariance,
        )


class PoolError(ArithmeticError):
    """A pooled fit failed. Its arguments are the reason and the patterns in it, counted from 0."""
