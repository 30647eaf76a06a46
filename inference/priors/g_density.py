"""A prior on g as a table that kernels can read, and draws of g."""

import math
from typing import NamedTuple

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.structs import Constants

SETTLING_STEPS = 25
"""Slice steps after which a draw of g no longer depends on its start."""


class GDensity(Constants):
    """The prior of g for each number k of columns. It has no rows if g is not random.

    The support is reached from the real line by g = lower + 1/(exp(-s) + inverse_width). Nodes
    are evenly spaced in u from `first` to `last`, where s = center + width * sinh(u): dense in
    the bulk, sparse in the tails. `log_density` is that of s.
    """

    lower: Floats
    inverse_width: Floats
    center: Floats
    width: Floats
    first: Floats
    last: Floats
    log_density: Floats


class GLikelihood(NamedTuple):
    """(offset + g)^rise * (1 + g r)^-fall * exp(-scale/g), which covers both conditionals of g."""

    offset: float
    rise: float
    fall: float
    r: float
    scale: float


def no_density() -> GDensity:
    """Stand in for the table where g is not random."""
    return GDensity(*[np.zeros(0)] * 6 + [np.zeros((0, 0))])


@kernel
def _interpolate(density: GDensity, k: int, u: float) -> float:
    nodes = density.log_density.shape[1]
    place = (u - density.first[k]) / (density.last[k] - density.first[k]) * (nodes - 1)
    if not 0.0 <= place < nodes - 1:
        return -math.inf
    node = int(place)
    x, below, above = place - node, density.log_density[k, node], density.log_density[k, node + 1]
    value = below + x * (above - below)
    if 0 < node < nodes - 2:
        # With many rows the data can pull g far into a steep tail, where a chord is off by whole
        # units. A cubic is not, but would overshoot at a cliff, where the two bends disagree.
        left = density.log_density[k, node - 1] - 2.0 * below + above
        right = below - 2.0 * above + density.log_density[k, node + 2]
        if abs(left - right) < 0.5 * abs(left + right):
            value -= x * (1.0 - x) * ((2.0 - x) * left + (1.0 + x) * right) / 6.0
    return value


@kernel
def _u_of(density: GDensity, k: int, g: float) -> float:
    excess = g - density.lower[k]
    s = math.log(excess / (1.0 - excess * density.inverse_width[k]))
    return math.asinh((s - density.center[k]) / density.width[k])


@kernel
def _g_of(density: GDensity, k: int, u: float) -> float:
    s = density.center[k] + density.width[k] * math.sinh(u)
    return density.lower[k] + 1.0 / (math.exp(-s) + density.inverse_width[k])


@kernel
def log_prior(density: GDensity, k: int, g: float) -> float:
    """Return log p(g | k)."""
    excess = g - density.lower[k]
    jacobian = excess * (1.0 - excess * density.inverse_width[k])
    if not jacobian > 0.0:
        return -math.inf
    return _interpolate(density, k, _u_of(density, k, g)) - math.log(jacobian)


@kernel
def _log_posterior(density: GDensity, k: int, likelihood: GLikelihood, u: float) -> float:
    g = _g_of(density, k, u)
    return (
        _interpolate(density, k, u)
        + math.log(math.cosh(u))
        + likelihood.rise * math.log(likelihood.offset + g)
        - likelihood.fall * math.log1p(g * likelihood.r)
        - likelihood.scale / g
    )


@kernel
def _slice_step(
    density: GDensity, k: int, likelihood: GLikelihood, u: float, rng: np.random.Generator
) -> float:
    level = _log_posterior(density, k, likelihood, u) + math.log(1.0 - rng.random())
    low, high = density.first[k], density.last[k]
    for _ in range(200):
        proposal = low + (high - low) * rng.random()
        if _log_posterior(density, k, likelihood, proposal) > level:
            return proposal
        if proposal < u:
            low = proposal
        else:
            high = proposal
    return u


@kernel
def update_g(density: GDensity, k: int, scale: float, g: float, rng: np.random.Generator) -> float:
    """Move g under p(g | k) g^(-k/2) exp(-scale/g), its conditional given the coefficients."""
    u = _u_of(density, k, g) if log_prior(density, k, g) > -math.inf else 0.0
    likelihood = GLikelihood(0.0, -0.5 * k, 0.0, 0.0, scale)
    return _g_of(density, k, _slice_step(density, k, likelihood, u, rng))


@kernel
def _settle(
    density: GDensity, dof: float, k: Ints, r: Floats, g: Floats, rng: np.random.Generator
) -> None:
    for i in range(len(k)):
        likelihood = GLikelihood(1.0, 0.5 * (dof - k[i]), 0.5 * dof, r[i], 0.0)
        u = 0.0
        for _ in range(SETTLING_STEPS):
            u = _slice_step(density, k[i], likelihood, u, rng)
        g[i] = _g_of(density, k[i], u)


def draw_g(density: GDensity, dof: float, k: Ints, r: Floats, rng: np.random.Generator) -> Floats:
    """Draw g from p(g | k) B(g) for each model, with the coefficients integrated out."""
    g = np.zeros(len(k))
    _settle(density, dof, k, r, g, rng)
    return g


def coordinate_of(density: GDensity, k: int, g: Floats) -> Floats:
    """Map g to s, which ranges over the real line."""
    excess = g - density.lower[k]
    return np.log(excess / np.maximum(1 - excess * density.inverse_width[k], 1e-16))


def log_prior_of_coordinate(density: GDensity, k: int, s: Floats) -> tuple[Floats, Floats]:
    """Return g, and the log prior density of s."""
    excess = 1 / (np.exp(-s) + density.inverse_width[k])
    g = density.lower[k] + excess
    return g, 2 * np.log(excess) - s + np.array([log_prior(density, k, x) for x in g])
