"""The likelihood of a regression's observed cells, with normal covariates integrated out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.conditional import GapConditional
from missbma.inference.responses.errors.laws import LOG_2PI, ErrorLaw


class Pattern(NamedTuple):
    """The `size` rows (1, x, y) that lack the same covariates, with zeros in their gaps.

    `places` locates them among the rows with a response, and is empty if they have none.
    """

    rows: Floats
    size: int
    missing: Bools
    places: Ints


@dataclass(frozen=True)
class Observed:
    """A table by pattern of gaps. Without a `law`, the errors are independent N(0, sigma^2)."""

    patterns: tuple[Pattern, ...]
    law: ErrorLaw | None

    @classmethod
    def of(cls, table: Floats, law: ErrorLaw | None) -> "Observed":
        """Group the rows of (1, x, y)."""
        place = np.cumsum(~np.isnan(table[:, -1])) - 1
        kinds, which = np.unique(np.isnan(table), axis=0, return_inverse=True)
        patterns = []
        for number, kind in enumerate(kinds):
            members = np.flatnonzero(which.ravel() == number)
            rows = np.nan_to_num(table[members])
            if law is None or kind[-1]:
                # Only cross-products matter, and a triangle has the same ones in a few rows.
                rows = np.asarray(np.linalg.qr(rows, mode="r"))
            places = members[:0] if kind[-1] else place[members]
            patterns.append(Pattern(rows, len(members), kind[1:-1], places))
        return cls(tuple(patterns), law)

    @property
    def cost(self) -> int:
        """About how many numbers one draw's evaluation holds."""
        rows, width = sum(len(p.rows) for p in self.patterns), self.patterns[0].rows.shape[1]
        return width**2 + rows * (width + (len(self.law.factors) if self.law else 0))

    def log_likelihood(
        self, coefficients: Floats, sigma: Floats, mu: Floats, root: Floats
    ) -> Floats:
        """Return log p(x_observed, y) by draw, up to a constant that the gaps alone determine.

        `root` is lower triangular, with Q = root' root the covariates' precision. Given a row's
        observed cells its gaps are normal with precision Q_mm, which adds beta' Q_mm^-1 beta to
        the variance of y.
        """
        precision, beta = root.transpose(0, 2, 1) @ root, coefficients[:, 1:]
        log_det = np.log(np.einsum("sii->si", root)).sum(axis=1)
        level = coefficients[:, 0] + (beta * mu).sum(axis=1)
        total = np.zeros(len(sigma))
        residuals, added = np.zeros((2, len(sigma), len(self.law.psi) if self.law else 0))
        for rows, count, missing, places in self.patterns:
            deviation = (rows[:, 1:-1] - rows[:, :1] * mu[:, None]) * ~missing
            spread = np.zeros(len(sigma))
            if missing.any():
                gaps, seen = np.flatnonzero(missing), np.flatnonzero(~missing)
                law = GapConditional.of(precision, gaps, seen)
                deviation[:, :, gaps] = deviation[:, :, seen] @ law.slopes
                spread = law.variance(beta[:, gaps])
                total += count * np.linalg.slogdet(law.covariance)[1] / 2
            whitened = deviation @ root.transpose(0, 2, 1)
            total += count * log_det - np.einsum("sij,sij->s", whitened, whitened) / 2
            if not len(places):
                continue
            left = rows[:, -1] - level[:, None] * rows[:, 0] - (deviation @ beta[..., None])[..., 0]
            if self.law is None:
                variance = sigma**2 + spread
                total -= (count * (np.log(variance) + LOG_2PI) + (left**2).sum(1) / variance) / 2
            else:
                residuals[:, places], added[:, places] = left, spread[:, None]
        return total + self.law.log_likelihood(residuals, sigma, added) if self.law else total
