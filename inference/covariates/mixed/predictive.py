"""The law of x'beta for rows with gaps in factors, products or powers.

Discrete gaps are summed over. Given them, a continuous gap is *curved* if it multiplies itself or
another gap, and is integrated numerically; x'beta is linear in the others, and so normal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.mixed.new_rows import Conditional, Parameters, combinations
from missbma.inference.covariates.mixed.variables import BaseVariables

_CELLS_AT_ONCE = 2_000_000
_MOST_COMPONENTS = 1024
_REACH = 7.5
_PILOT = 16


class Components(NamedTuple):
    """Weighted normals, each array shaped (draw, row, component)."""

    center: Floats
    variance: Floats
    weight: Floats


def linear_components(
    model: BaseVariables,
    draws: Parameters,
    beta: Floats,
    base: Floats,
    seed: int,
    noise: float | None,
) -> Iterator[tuple[Ints, Components]]:
    """Yield blocks of rows that share their gaps, each with the law of x'beta by draw.

    A few random points a draw are enough for averages over the draws. Given the response's
    typical `noise`, there are as many as its density under a single draw needs.
    """
    patterns, which = np.unique(np.isnan(base), axis=0, return_inverse=True)
    for number, missing in enumerate(patterns):
        pattern = _Pattern(model, missing, beta.shape[1], noise is not None)
        chosen = np.flatnonzero(which == number)
        if noise is not None and pattern.curved:
            pattern.refine(draws, beta, base[chosen[:_PILOT]], noise)
        size = pattern.completions * pattern.points
        block = max(_CELLS_AT_ONCE // (len(beta) * size), 1)
        # By draw and row: the components, or the completed rows and their regressors.
        width = max(pattern.completions, *model.levels, 1) * (model.starts[-1] + len(missing))
        for rows in np.split(chosen, range(block, len(chosen), block)):
            rng = np.random.default_rng(seed)
            nodes, weights = pattern.nodes(len(beta), rng)
            stacked = np.empty((3, len(beta), len(rows), size))
            step = max(_CELLS_AT_ONCE // (len(rows) * max(size, width)), 1)
            for part in (slice(start, start + step) for start in range(0, len(beta), step)):
                some = Parameters(*(x[part] for x in draws))
                stacked[:, part] = pattern.components(
                    some, beta[part], base[rows], nodes[part], weights[part], rng
                )
            yield rows, Components(*stacked)


class _Pattern:
    """How one pattern of gaps is integrated."""

    def __init__(self, model: BaseVariables, missing: Bools, columns: int, fine: bool) -> None:
        self.model, self.missing, start = model, missing, model.recipe.start
        self.atoms = [range(start[j], start[j + 1]) for j in range(columns)]
        unknown = model.continuous[missing[model.continuous]]
        products = [model.recipe.variable[atoms].tolist() for atoms in self.atoms]
        self.curved = _curved([[v for v in product if v in unknown] for product in products])
        self.linear = [v for v in unknown.tolist() if v not in self.curved]
        listed = combinations(model, missing)
        self.summed, self.completions = listed is not None, listed or (32 if fine else 4)
        points = (64 if len(self.curved) == 1 else 256) if fine else 4
        # A power of 2, as Sobol points need.
        self.allowed = 2 ** max((_MOST_COMPONENTS // self.completions).bit_length() - 1, 2)
        self.points = min(points, self.allowed) if self.curved else 1

    def refine(self, draws: Parameters, beta: Floats, base: Floats, noise: float) -> None:
        """Add points until neighbours differ in x'beta by less than the response's spread."""
        part, rng = slice(None, None, len(beta) // _PILOT + 1), np.random.default_rng(0)
        nodes, weights = self.nodes(len(beta[part]), rng)
        some = Parameters(*(x[part] for x in draws))
        stacked = self.components(some, beta[part], base, nodes, weights, rng)
        center, variance, _ = stacked.reshape(3, len(nodes), -1, self.points)
        offset = center - center @ weights[..., None]
        steepness = np.sqrt(np.mean(offset**2 / (noise**2 + variance) @ weights[..., None]))
        while self.points < min(4 * _REACH * steepness, self.allowed):
            self.points *= 2

    def nodes(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return weighted points of a standard normal: a Sobol net, shifted at random by draw."""
        if not self.curved:
            return np.zeros((draws, 1, 0)), np.ones((draws, 1))
        from scipy.stats import qmc

        count = len(self.curved)
        net = qmc.Sobol(count, scramble=False).random(self.points)
        uniform = np.maximum((net + rng.random((draws, 1, count))) % 1, 1e-16)
        if self.points < 32:
            # Normalising the weights of so few points would bias the average over the draws.
            return ndtri(uniform), np.full(uniform.shape[:2], 1 / self.points)
        # A density needs points in the tails. On a line, an even grid is the trapezoid rule.
        if count == 1:
            z = _REACH * (2 * uniform - 1)
            return z, softmax(-0.5 * z[..., 0] ** 2, axis=-1)
        z, stretch = ndtri(uniform), 1 + 1 / count
        return stretch * z, softmax(0.5 * (1 - stretch**2) * (z**2).sum(axis=-1), axis=-1)

    def components(
        self,
        draws: Parameters,
        beta: Floats,
        base: Floats,
        nodes: Floats,
        weights: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """Stack the centres, variances and weights."""
        unknown, count = np.array(self.curved + self.linear, int), len(self.curved)
        law = Conditional(self.model, draws, self.missing, unknown)
        rows, prob = law.summed(base) if self.summed else law.sampled(base, self.completions, rng)
        mean, shift = law.mean(rows), nodes @ law.root[..., :count].swapaxes(1, 2)
        # From here on, the axes are draw, row, completion and point.
        values = [rows[..., v, None] for v in range(rows.shape[-1])]
        for place, v in enumerate(unknown):
            values[v] = mean[..., place, None] + shift[:, None, None, :, place]
        center, slopes = self._predictor(values, beta[:, None, None, None])
        root, variance = law.root[:, None, None, None, count:, count:], np.zeros(1)
        for k in range(len(slopes)):
            loading = sum(slopes[i] * root[..., i, k] for i in range(k, len(slopes)))
            variance = variance + loading**2
        stacked = np.broadcast_arrays(center, variance, prob[..., None] * weights[:, None, None])
        return np.reshape(stacked, (3, len(beta), len(base), -1))

    def _predictor(self, values: list[Floats], beta: Floats) -> tuple[Floats, list[Floats]]:
        """Return x'beta at `values`, and its slope in each of the linear gaps."""
        recipe, center = self.model.recipe, np.zeros(1)
        slopes = dict.fromkeys(self.linear, center)
        for j, atoms in enumerate(self.atoms):
            term, gap = beta[..., j] * recipe.scale[j], None
            for variable, offset in zip(recipe.variable[atoms], recipe.offset[atoms], strict=True):
                value = values[variable]
                if variable in slopes:
                    gap = variable
                elif offset < 0:
                    term = term * value
                elif recipe.n_levels[variable] == 2:
                    low, high = recipe.table[offset : offset + 2]
                    term = term * (low + value * (high - low))
                else:
                    term = term * recipe.table[offset + value.astype(int)]
            if gap is not None:
                slopes[gap] = slopes[gap] + term
                term = term * values[gap]
            center = center + term
        return center, list(slopes.values())


def _curved(products: list[list[int]]) -> list[int]:
    """Pick few variables, given which no product holds more than one of the others."""
    chosen = sorted({v for product in products for v in product if product.count(v) > 1})
    while True:
        left = [[v for v in product if v not in chosen] for product in products]
        crowded = [v for product in left if len(product) > 1 for v in product]
        if not crowded:
            return chosen
        chosen.append(int(np.bincount(crowded).argmax()))
