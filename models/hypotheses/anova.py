"""The default Bayesian one-way analysis of variance."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import gammaln

from missbma.data.errors import DataError
from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.default_tests.averaging import log_weights
from missbma.inference.hypotheses.default_tests.groups import Groups
from missbma.inference.hypotheses.default_tests.integrals import one_way
from missbma.models.hypotheses.default_tests.base import DefaultTest


class Anova(DefaultTest):
    """Test whether groups with one variance have the same mean.

    The summary has the row `null`. Its `bf_u` is against a multivariate Cauchy prior on the
    standardised group effects, which sum to zero and treat all groups alike.

    Parameters
    ----------
    formula
        ``"x ~ group"``, or ``"x ~ C(group)"`` if the groups are numbered.
    data
        A table, which may have gaps.
    scale
        Of the prior. With two groups, 1/2 is the t test's sqrt(2)/2.
    auxiliary, categorical
        Columns that only help the imputation, and numeric columns that are codes.

    Examples
    --------
    >>> import missbma as mb
    >>> fit = mb.Anova("age ~ region", mb.load_dataset("chile")).fit()
    >>> round(float(fit.summary().loc["null", "bf_u"]))
    60
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        scale: float = 0.5,
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
    ) -> None:
        super().__init__(formula, data, scale, auxiliary, categorical)
        if self._samples.group is None:
            raise DataError(
                f"{formula!r} has no groups to compare. Write 'x ~ group', or use TTest for the "
                "mean of one sample."
            )

    def _describe(self) -> tuple[str, dict[str, str]]:
        samples = self._samples
        return "Bayesian one-way analysis of variance", {
            "Tested": f"the means of {samples.response} in the {len(samples.levels)} groups of "
            f"{samples.group}",
            "Prior": f"multivariate Cauchy with scale {self._scale:.3g} on the effect sizes",
        }

    def _hypotheses(self) -> dict[str, tuple[str, float]]:
        k = len(self._samples.levels)
        log_density = gammaln(k / 2) - k / 2 * np.log(np.pi) - (k - 1) * np.log(self._scale)
        return {"null": ("all means are equal", log_density)}

    def _log_factors(self, groups: Groups) -> tuple[Floats, Floats]:
        log_bf = one_way(groups, self._scale)
        return log_bf[:, None], log_weights(groups, log_bf)

    def _parameters(self) -> tuple[list[str], Floats]:
        return self._means(), np.eye(len(self._samples.levels))
