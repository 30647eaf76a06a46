"""The likelihood of a regression's observed cells, with normal covariates integrated out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.responses.errors.laws import ErrorLaw


class Pattern(NamedTuple):
    """The `size` rows (1, x, y) that lack the same cells, with zeros in their gaps.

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
            patterns.append(Pattern(rows, len(members), kind, places))
        return cls(tuple(patterns), law)

    @property
    def cost(self) -> int:
        """About how many numbers one draw's evaluation holds."""
        rows, width = sum(len(p.rows) for p in self.patterns), self.patterns[0].rows.shape[1]
        return width**2 + rows * (width + (len(self.law.factors) if self.law else 0))

    def log_likelihood(
        self, coefficients: Floats, sigma: Floats, root: Floats, log_det: Floats
    ) -> Floats:
        """Return log p(observed cells) by draw, up to a constant that the gaps alone determine.

        Leaving y's own density aside, `root` times a row is standard normal, and the Jacobian is
        exp(`log_det`). Without a `law`, y's error is one more such normal, and y one more column.
        With Q = root' root, a row's gaps are normal with precision Q_mm given its other cells.
        Under a law, that adds beta' Q_mm^-1 beta to the variance of y.
        """
        error, total = np.column_stack([-coefficients, np.ones(len(sigma))]), np.zeros(len(sigma))
        if self.law is None:
            root = np.concatenate([root, (error / sigma[:, None])[:, None]], axis=1)
            log_det = log_det - np.log(sigma)
        precision = root.mT @ root
        residuals, added = np.zeros((2, len(sigma), len(self.law.psi) if self.law else 0))
        for rows, count, missing, places in self.patterns:
            gaps = np.flatnonzero(missing[:-1] if self.law else missing)
            filled, spread = np.tile(rows, (len(sigma), 1, 1)), np.zeros(len(sigma))
            if len(gaps):
                covariance = np.linalg.inv(precision[:, gaps[:, None], gaps])
                filled[..., gaps] = -rows @ precision[..., gaps] @ covariance
                spread = np.einsum("si,sij,sj->s", error[:, gaps], covariance, error[:, gaps])
                total += count * np.linalg.slogdet(covariance)[1] / 2
            whitened = filled @ root.mT
            total += count * log_det - np.einsum("sij,sij->s", whitened, whitened) / 2
            if self.law and len(places):
                residuals[:, places] = (filled @ error[..., None])[..., 0]
                added[:, places] = spread[:, None]
        return total + self.law.log_likelihood(residuals, sigma, added) if self.law else total
