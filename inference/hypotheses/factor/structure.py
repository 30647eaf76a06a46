"""The covariance L P L' + T of a factor model, and its derivatives, over many parameter vectors."""

from dataclasses import dataclass

import numpy as np

from missbma.inference.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Structure:
    """Which entries are free. The parameters are the loadings, correlations and residuals in turn.

    Attributes
    ----------
    indicators, factors : int
    loadings : numpy.ndarray
        Two rows: each loading's indicator and its factor.
    residuals : numpy.ndarray
        Two rows: the indicators of each residual covariance. The variances come first, in order.
    """

    indicators: int
    factors: int
    loadings: Ints
    residuals: Ints

    @property
    def correlations(self) -> Ints:
        """Two rows: every pair of factors."""
        return np.array(np.triu_indices(self.factors, 1))

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many loadings, correlations and residual parameters there are."""
        return self.loadings.shape[1], self.correlations.shape[1], self.residuals.shape[1]

    def matrices(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return L, P and T for parameters (m, k)."""
        m, p, q = len(theta), self.indicators, self.factors
        loadings, correlations, residuals = np.split(theta, np.cumsum(self.sizes[:2]), axis=1)
        lam, phi, psi = np.zeros((m, p, q)), np.ones((m, q, q)), np.zeros((m, p, p))
        lam[:, *self.loadings] = loadings
        phi[:, *self.correlations] = phi[:, *self.correlations[::-1]] = correlations
        psi[:, *self.residuals] = psi[:, *self.residuals[::-1]] = residuals
        return lam, phi, psi

    def implied(self, theta: Floats) -> Floats:
        """Return the indicators' covariance."""
        lam, phi, psi = self.matrices(theta)
        return lam @ phi @ lam.swapaxes(1, 2) + psi

    def directions(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return u and v (m, k, p): parameter a moves the covariance by u_a v_a' + v_a u_a'."""
        lam, phi, _ = self.matrices(theta)
        by_factor = lam.swapaxes(1, 2)
        unit = np.broadcast_to(np.eye(self.indicators), (len(theta), *[self.indicators] * 2))
        (indicator, factor), (f, g), (i, j) = self.loadings, self.correlations, self.residuals
        half = np.where(i == j, 0.5, 1)[:, None]
        u = [unit[:, indicator], by_factor[:, f], unit[:, i]]
        v = [(phi @ by_factor)[:, factor], by_factor[:, g], unit[:, j] * half]
        return np.concatenate(u, axis=1), np.concatenate(v, axis=1)

    def unidentified(self) -> Ints:
        """List the parameters that can change without changing the covariance.

        The Jacobian has the same rank almost everywhere, so one arbitrary point decides.
        """
        theta = np.random.default_rng(0).uniform(0.2, 0.9, (1, sum(self.sizes)))
        spectrum, axes = np.linalg.eigh(
            information(*self.directions(theta), np.eye(self.indicators))[0]
        )
        flat = axes[:, spectrum < 1e-12 * spectrum[-1]]
        return np.flatnonzero((np.abs(flat) > 1e-6).any(axis=1))


def information(u: Floats, v: Floats, precision: Floats) -> Floats:
    """Return one row's expected information, tr(W dS_a W dS_b) / 2, with W the precision."""
    uw, ut, vt = u @ precision, u.swapaxes(1, 2), v.swapaxes(1, 2)
    mixed = uw @ vt
    return (uw @ ut) * (v @ precision @ vt) + mixed * mixed.swapaxes(1, 2)
