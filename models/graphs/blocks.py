"""The grand model of Dardanoni et al. (2015) under the conjugate prior of their section 5.2."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from missbma.inference.arrays import Floats, Ints
from missbma.inference.blocks.conjugate.kernel import Guess, Kernel, identified
from missbma.inference.blocks.rows import RowsByPattern
from missbma.inference.responses.families.likelihood import Sample
from missbma.models.graphs.distributions import Flat


def grand_graph(rows: RowsByPattern, guess: Guess, names: Sequence[str]) -> pm.Model:
    """Build the model in which the complete cases have `beta`, and pattern j `beta + delta_j`.

    The free variables `beta_raw` and `delta_raw` multiply uncorrelated columns of unit size. A
    pattern has as many entries of `delta_raw` as its rows identify. Two switches serve the
    two-sample estimator: `likelihood_power` is 0 for the prior, and `has_block` is 0 where a
    pattern's thresholds are those of `beta`.
    """
    family: Any = rows.family
    cuts = rows.sample.levels - 1 if family.thresholds else 0
    complete, to_beta = identified(family, rows.part(0), guess)
    start = Kernel(family, complete, guess, posterior=True).peak().mode
    if cuts:
        start[len(start) - cuts + 1 :] = np.log(np.diff(start[-cuts:]))
    owner = delta_patterns(rows, guess)

    with pm.Model(coords={"parameter": list(names)}) as graph:
        power = pm.Data("likelihood_power", 1.0)
        has_block = pm.Data("has_block", np.ones(rows.blocks + 1))
        beta_raw = Flat("beta_raw", start)
        delta_raw = Flat("delta_raw", shape=len(owner)) if len(owner) else pt.zeros(0)
        pm.Deterministic("beta", pt.dot(to_beta, _ordered(beta_raw, cuts)), dims="parameter")

        log_prior, log_likelihood = pt.zeros(()), pt.zeros(())
        for j in range(rows.blocks + 1):
            rotated, to_user = identified(family, rows.part(j), guess)
            if not to_user.size:
                continue
            raw = beta_raw
            if j:
                raw = pt.dot(_carry(rows.part(j), rotated, to_beta, to_user, cuts), beta_raw)
                raw += delta_raw[np.flatnonzero(owner == j)]
            theta = _ordered(raw, cuts)
            log_likelihood += family.graph_log_likelihood(theta, rotated)
            log_prior += pt.sum(theta * guess.tilt(rotated))
            for weight, guessed in guess.samples(rotated):
                log_prior += weight * family.graph_log_likelihood(theta, guessed)
            if cuts > 1:
                pm.Potential(f"log_jacobian_{j}", has_block[j] * raw[1 - cuts :].sum())
        pm.Potential("conjugate_prior", log_prior / guess.dispersion)
        pm.Potential("likelihood", power * log_likelihood / guess.dispersion)
    return graph


def delta_patterns(rows: RowsByPattern, guess: Guess) -> Ints:
    """Return the pattern, counted from 1, of each entry of `delta_raw`."""
    patterns = range(1, rows.blocks + 1)
    sizes = [identified(rows.family, rows.part(j), guess)[1].shape[1] for j in patterns]
    return np.repeat(patterns, np.array(sizes, int))


def _ordered(raw: Any, cuts: int) -> Any:
    """Read the last entries as the lowest threshold and the logs of the gaps after it."""
    if cuts < 2:
        return raw
    return pt.concatenate([raw[: 1 - cuts], raw[-cuts] + pt.cumsum(pt.exp(raw[1 - cuts :]))])


def _carry(part: Sample, rotated: Sample, to_beta: Floats, to_user: Floats, cuts: int) -> Floats:
    """Return the matrix from `beta_raw` to the same predictors in a pattern's own columns."""
    rows, columns, rank = int(np.prod(part.x.shape[:-1])), part.x.shape[-1], rotated.x.shape[-1]
    projection = rotated.x.reshape(rows, rank).T @ part.x.reshape(rows, columns) / rows
    if not cuts:
        seen = np.kron(np.eye(len(to_beta) // columns), projection)
        return np.linalg.solve(seen @ to_user, seen @ to_beta)
    # Centring on another mean shifts the lowest threshold, and leaves the gaps.
    carry = np.zeros((rank + cuts, columns + cuts))
    carry[:rank, :columns] = projection @ to_beta[:columns, :columns]
    carry[rank:, columns:] = np.eye(cuts)
    centre = part.x.mean(axis=0) @ to_beta[:columns, :columns]
    carry[rank, :columns] = to_beta[columns, :columns] - centre
    return carry
