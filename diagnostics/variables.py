"""A design's variables, as the mixed covariate model sees them."""

from typing import Any

import numpy as np

from missbma.data.design import Design
from missbma.inference.covariates.mixed.levels import LevelPlan
from missbma.inference.covariates.mixed.variables import BaseVariables, Recipe


def base_variables(
    design: Design,
    after_response: bool = False,
    plan: LevelPlan | None = None,
    *,
    levels_first: bool = False,
) -> BaseVariables:
    """Describe them, with the auxiliary ones among the covariates or `after_response`.

    With `levels_first`, even a mostly missing factor is modelled before the numbers.
    """
    spec, base = design.spec, design.base
    recipe = Recipe(**spec.recipe(auxiliary=True))
    later = np.array(
        [after_response and variable.follows_response for variable in spec.variables], bool
    )
    if plan is None:
        crossed = [
            [atom.variable for atom in product.atoms if atom.table is not None]
            for product in spec.aliased
        ]
        plan = LevelPlan.of(base, recipe.n_levels, later, design.y, crossed)
    if levels_first:
        plan = plan._replace(given_numbers=(), numbers=())
    return BaseVariables.of(recipe, base, plan, later, np.array([v.shift for v in spec.variables]))


def fitted_variables(design: Design, priors: dict[str, Any]) -> BaseVariables:
    """Describe them as a linear fit's `priors` record, or as all fits did before they did."""
    if "levels" in priors:
        plan = LevelPlan(**priors["levels"])
    else:
        plan = LevelPlan.in_order(design.base, design.spec.recipe()["n_levels"])
    return base_variables(design, priors.get("auxiliary_after_response", False), plan)
