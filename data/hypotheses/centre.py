"""What hypotheses share: the point on which their prior is centred, and their rank."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from missbma.data.errors import DataError
from missbma.data.hypotheses.region import TOLERANCE, Hypothesis, balanced, modulo, rank


def constraint_rank(hypotheses: Sequence[Hypothesis]) -> int:
    """Count the independent constraints of all hypotheses together. An interval is one."""
    rows = [side[0] for one in hypotheses for side in (one.equal, one.greater)]
    return rank(balanced(np.vstack(rows))[0])


def prior_centre(hypotheses: Sequence[Hypothesis]) -> np.ndarray:
    """Find a point on every boundary and mid-way in every interval, or name the conflict.

    Where there are many such points, all give the same complexities.
    """
    boundaries = [_boundaries(hypothesis) for hypothesis in hypotheses]
    centre = _solve(boundaries)
    if centre is not None:
        return centre
    guilty = list(range(len(hypotheses)))
    for i in guilty[::-1]:
        if len(guilty) > 1 and _solve([boundaries[j] for j in guilty if j != i]) is None:
            guilty.remove(i)
    labels = " and ".join(f"H{i + 1}" for i in guilty)
    subject, advice = (
        (f"the hypotheses {labels}", "Evaluate them in separate calls, each against Hu.")
        if len(guilty) > 1
        else (
            f"the constraints of {labels}",
            "Drop a bound, or test intervals apart from orderings.",
        )
    )
    shown = "".join(
        f"\n    H{i + 1}: {hypotheses[i].text}\n    {' ' * len(f'H{i + 1}: ')}"
        + "^" * len(hypotheses[i].text)
        for i in guilty
    )
    raise DataError(
        f"{subject} are incompatible: the prior needs a centre that lies on all their boundaries "
        f"(or mid-way in an interval), and there is none. {advice}{shown}"
    )


def _boundaries(hypothesis: Hypothesis) -> np.ndarray:
    """Rows (weights, constant) of the equations that the centre must solve."""
    equal, greater = np.column_stack(hypothesis.equal), np.column_stack(hypothesis.greater)
    rows = np.vstack([equal, greater])
    even, scales = balanced(rows[:, :-1])
    normals = modulo(greater[:, :-1] / scales, even[: len(equal)])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-150)
    normals, walls = normals / lengths, greater / lengths
    for i, j in combinations(range(len(greater)), 2):
        if np.linalg.norm(normals[i] + normals[j]) < TOLERANCE:
            # Mid-way is equally far from both walls.
            middle = walls[i] - walls[j]
            middle[np.abs(middle) < 1e-14 * np.abs(walls[i])] = 0
            rows[len(equal) + i] = rows[len(equal) + j] = middle
    return rows


def _solve(boundaries: Sequence[np.ndarray]) -> np.ndarray | None:
    even, scales = balanced(np.vstack(boundaries))
    if rank(even) > rank(even[:, :-1]):
        return None
    return np.linalg.lstsq(even[:, :-1], even[:, -1], TOLERANCE)[0] * scales[-1] / scales[:-1]
