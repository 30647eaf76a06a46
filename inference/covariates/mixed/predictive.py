"""The law of x'beta for rows with gaps in factors, products or powers.

Discrete gaps are summed over. Given them, a continuous gap is *curved* if it multiplies itself or
another gap, and is integrated numerically; x'beta is linear in the others, and so normal.

Most patterns have few enough levels to list, and numbers that enter on their own. `_Additive`
serves those quickly, and `_Pattern` serves any.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri, softmax

from missbma.inference.arrays import Bools, Floats, Ints
from missbma.inference.covariates.conditional import integrate_out, patterns_of
from missbma.inference.covariates.mixed.new_rows import (
    Completions,
    Conditional,
    Parameters,
    combinations,
    regressors,
)
from missbma.inference.covariates.mixed.variables import BaseVariables, Recipe
from missbma.inference.numerics.components import TASK_CELLS, Block, Components, blocks_of
from missbma.inference.numerics.log_weights import add_multinomial_logit, normalise

_MOST_COMPONENTS = 1024
_REACH = 7.5
_PILOT = 16


def linear_components(
    model: BaseVariables,
    draws: Parameters,
    beta: Floats,
    base: Floats,
    seed: int,
    noise: float | None,
) -> Iterator[Iterator[Block]]:
    """Yield tasks, which yield blocks of rows that share their gaps, with the law of x'beta.

    A few random points a draw are enough for averages over the draws. Given the response's
    typical `noise`, there are as many as its density under a single draw needs.
    """
    precision, logit = draws.joint_precision(), np.moveaxis(draws.logit, 0, -1).copy()
    for missing, chosen in patterns_of(base):
        pattern = _Pattern(model, missing, beta.shape[1], noise is not None)
        if noise is not None and pattern.curved:
            pattern.refine(draws, beta, base[chosen[:_PILOT]], noise)
        if pattern.is_additive:
            additive = _Additive(pattern, logit, precision)
            for rows in blocks_of(chosen, additive.room, TASK_CELLS):
                yield additive.blocks(beta, base, rows)
        else:
            cells = len(beta) * pattern.completions * pattern.points
            for rows in blocks_of(chosen, cells, TASK_CELLS):
                yield pattern.blocks(draws, beta, base, rows, seed)


class _Pattern:
    """How one pattern of gaps is integrated."""

    def __init__(self, model: BaseVariables, missing: Bools, columns: int, fine: bool) -> None:
        self.model, self.missing, start = model, missing, model.recipe.start
        self.atoms = [range(start[j], start[j + 1]) for j in range(columns)]
        unknown = model.continuous[missing[model.continuous]]
        products = [model.recipe.variable[atoms].tolist() for atoms in self.atoms]
        self.in_products = {v for own in products if len(own) > 1 for v in own if v in unknown}
        self.curved = _curved([[v for v in product if v in unknown] for product in products])
        self.linear = [v for v in unknown.tolist() if v not in self.curved]
        listed = combinations(model, missing)
        self.summed, self.completions = listed is not None, listed or (32 if fine else 4)
        points = (64 if len(self.curved) == 1 else 256) if fine else 4
        # A power of 2, as Sobol points need.
        self.allowed = 2 ** max((_MOST_COMPONENTS // self.completions).bit_length() - 1, 2)
        self.points = min(points, self.allowed) if self.curved else 1

    @property
    def is_additive(self) -> bool:
        """Whether `_Additive` can serve it."""
        return self.summed and not self.in_products

    def blocks(
        self, draws: Parameters, beta: Floats, base: Floats, rows: Ints, seed: int
    ) -> Iterator[Block]:
        """Yield these rows as one block, which is worked out a few draws at a time."""
        model, size, rng = self.model, self.completions * self.points, np.random.default_rng(seed)
        nodes, weights = self.nodes(len(beta), rng)
        stacked = np.moveaxis(np.empty((3, len(rows), size, len(beta))), -1, 1)
        # By draw and row: the components, or the completed rows and their regressors.
        width = max(self.completions, *model.levels, 1) * (model.starts[-1] + len(self.missing))
        step = max(TASK_CELLS // (len(rows) * max(size, width)), 1)
        for part in (slice(start, start + step) for start in range(0, len(beta), step)):
            some = Parameters(*(x[part] for x in draws))
            stacked[:, part] = self.components(
                some, beta[part], base[rows], nodes[part], weights[part], rng
            )
        yield rows, Components(*stacked)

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
            for atom in atoms:
                if (variable := recipe.variable[atom]) in slopes:
                    gap = variable
                else:
                    term = term * _factor(recipe, atom, values[variable])
            if gap is not None:
                slopes[gap] = slopes[gap] + term
                term = term * values[gap]
            center = center + term
        return center, list(slopes.values())


class _Additive:
    """A pattern whose levels are listed, and whose missing numbers are in no product.

    With those numbers integrated out, the mean of x'beta is linear in a completed row, and its
    variance is the same in all. If a completion adds d to the row's u = (w, z), its log weight is
    that of the logits, less d'Pu + d'Pd / 2. The parameters have their draws last.
    """

    def __init__(self, pattern: _Pattern, logit: Floats, precision: Floats) -> None:
        model, missing = pattern.model, pattern.missing
        self.model, self.atoms, self.precision = model, pattern.atoms, precision
        self.completions = Completions(model, missing)
        self.unknown = np.flatnonzero(missing[model.continuous])
        self.dummies = 1 + np.flatnonzero(np.repeat(missing[model.discrete], model.levels - 1))
        size, _, draws = precision.shape
        completed = pattern.completions * (size + len(self.atoms))
        self.room = max(draws * max(len(self.dummies), 1), completed)
        """How many numbers a task holds at once for each of its rows."""
        self.logits = []
        for j in np.flatnonzero(model.rank >= self.completions.first):
            own = slice(model.starts[j], model.starts[j + 1])
            read = np.flatnonzero(logit[:, own].any(axis=(1, 2)))
            self.logits.append((read, own, np.ascontiguousarray(logit[read, own])))

    def blocks(self, beta: Floats, base: Floats, rows: Ints) -> Iterator[Block]:
        """Yield these rows in blocks."""
        gaps, dummies = self.model.starts[-1] + self.unknown, self.dummies
        equations = self.precision[np.concatenate([gaps, dummies, [0]])]
        equations[-1] = self._slopes_of_gaps(beta)
        variance = integrate_out(equations, gaps)[:, None, None]
        precision, coefficients = equations[len(gaps) : -1], np.vstack([beta.T, equations[-1]])
        x, u, conflicts = self._completed(base[rows])
        d, seen = u[0][:, dummies], np.where(np.isin(np.arange(u.shape[2]), dummies), 0, u[:, 0])
        pulls, costs = (seen @ precision).swapaxes(0, 1), _half_squares(d, precision, dummies)
        for at in blocks_of(np.arange(len(rows)), costs.size):
            center = np.concatenate(np.dstack([x[at], u[at]])) @ coefficients
            weight = np.ones((1, 1, 1))
            if len(d) > 1:
                weight, w = np.matmul(-d, pulls[at], order="C"), np.concatenate(u[at])
                for read, own, logit in self.logits:
                    add_multinomial_logit(weight, w[:, read], np.clip(w[:, own], 0, 1), logit)
                normalise(weight, conflicts[at], costs)
            center = center.reshape(len(at), *costs.shape).transpose(2, 0, 1)
            yield rows[at], Components(center, variance, weight.transpose(2, 0, 1))

    def _slopes_of_gaps(self, beta: Floats) -> Floats:
        """Return the coefficients of the missing entries of u in x'beta."""
        model, slopes = self.model, np.zeros(self.precision.shape[1:])
        firsts = model.recipe.variable[[atoms[0] for atoms in self.atoms]]
        for place in self.unknown:
            own = np.flatnonzero(firsts == model.continuous[place])
            slope = beta[:, own] @ model.recipe.scale[own]
            slopes[model.starts[-1] + place] = slope * model.scale[place]
        return slopes

    def _completed(self, base: Floats) -> tuple[Floats, Floats, Floats]:
        """By row and completion, with the missing z at 0: x, u and the conflicts' log weight."""
        model, (rows, log_weights) = self.model, self.completions.of(base)
        recipe, unknown = model.recipe, model.continuous[self.unknown]
        rows[..., unknown] = model.center[self.unknown]
        u = np.concatenate([regressors(model, rows), model.standardised(rows)], axis=-1)
        rows[..., unknown] += model.shift[unknown]
        x = np.tile(recipe.scale[: len(self.atoms)], (*rows.shape[:2], 1))
        for j, atoms in enumerate(self.atoms):
            for atom in atoms:
                x[..., j] *= _factor(recipe, atom, rows[..., recipe.variable[atom]])
        return x, u, log_weights


def _half_squares(d: Floats, precision: Floats, dummies: Ints) -> Floats:
    """Return d'Pd / 2 by completion and draw, from the few pairs of dummies that occur together."""
    i, j = np.nonzero(np.triu(d.T @ d))
    return (d[:, i] * d[:, j] * np.where(i == j, 0.5, 1.0)) @ precision[i, dummies[j]]


def _factor(recipe: Recipe, atom: int, value: Floats) -> Floats:
    """Return what an atom multiplies its column by. A two-valued code may lie between the two."""
    offset = recipe.offset[atom]
    if offset < 0:
        return value
    if recipe.n_levels[recipe.variable[atom]] == 2:
        low, high = recipe.table[offset : offset + 2]
        return low + value * (high - low)
    return recipe.table[offset + value.astype(int)]


def _curved(products: list[list[int]]) -> list[int]:
    """Pick few variables, given which no product holds more than one of the others."""
    chosen = sorted({v for product in products for v in product if product.count(v) > 1})
    while True:
        left = [[v for v in product if v not in chosen] for product in products]
        crowded = [v for product in left if len(product) > 1 for v in product]
        if not crowded:
            return chosen
        chosen.append(int(np.bincount(crowded).argmax()))
