"""What a selection checks and says about `shift`."""

from collections.abc import Mapping

import numpy as np

from missbma.data.design import Design
from missbma.data.errors import DataError
from missbma.data.gaps.shifts import variable_of
from missbma.inference.covariates.mixed.model import MixedModel
from missbma.inference.regression import Regression


def require_free(design: Design, regression: Regression) -> None:
    """Refuse to shift a column that is tied to others by an identity."""
    shifted = [j for j, variable in enumerate(design.spec.variables) if variable.shift]
    if not shifted or regression.data.is_complete:
        return
    model = regression.covariates
    tied = np.abs(model.parts.identities).max(axis=0, initial=0) > 0  # type: ignore[attr-defined]
    if isinstance(model, MixedModel):
        own = model.variables
        involved = own.continuous[tied[own.starts[-1] :][: len(own.continuous)]].tolist()
    else:
        products = design.spec.products + design.spec.auxiliary_products
        involved = [products[j].atoms[0].variable for j in regression.data.order[tied[1:-1]]]
    for j in shifted:
        if j in involved and np.isnan(design.base[:, j]).any():
            raise DataError(
                f"{design.spec.variables[j].name!r} is an exact function of other columns, which a "
                "shift would break. Leave one of those columns out."
            )


def facts(design: Design, shift: Mapping[str, float]) -> dict[str, str]:
    """Return the summary's line on the shifts, if there are any."""
    said = []
    for name, d in shift.items():
        j = variable_of(design, name)
        variable, gaps = design.spec.variables[j], np.isnan(design.base[:, j]).sum()
        amount = f"{variable.shift:+.4g} in {variable.name}"
        said.append(f"{name} by {d:+g} sd, which is {amount} ({gaps:,} gaps)")
    return {"Shift": "; ".join(said)} if said else {}
