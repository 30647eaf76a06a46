"""The default Bayesian t test, for one sample, two samples or pairs."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from missbma.data.errors import DataError, listing
from missbma.inference.arrays import Floats
from missbma.inference.hypotheses.default_tests.averaging import log_weights
from missbma.inference.hypotheses.default_tests.groups import Groups, contrast
from missbma.inference.hypotheses.default_tests.integrals import t_test
from missbma.models.hypotheses.default_tests.base import DefaultTest

_LARGEST_T = 1e100


class TTest(DefaultTest):
    """Test a mean, or a difference of means, against a Cauchy prior on its effect size.

    The summary has the rows `null`, `greater` and `less`. Each `bf_u` is against the two-sided
    alternative, so the usual BF10 is the reciprocal of the null's.

    Parameters
    ----------
    formula
        ``"x ~ 1"``, ``"x ~ group"``, or ``"I(after - before) ~ 1"`` for pairs. Two groups share one
        variance, and the first level is subtracted from the second; ``C(group, "level")`` chooses
        the one to subtract.
    data
        A table, which may have gaps.
    mu
        The mean, or the difference, under the null.
    scale
        Of the Cauchy prior on the distance from `mu` in standard deviations.
    auxiliary, categorical
        Columns that only help the imputation, and numeric columns that are codes.

    Examples
    --------
    >>> import missbma as mb
    >>> fit = mb.TTest("x3 ~ school", mb.load_dataset("holzinger")).fit()
    >>> fit.summary()["log_bf_u"].round(2).to_dict()
    {'null': -4.9, 'greater': 0.69, 'less': -8.55}
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        mu: float = 0,
        scale: float = 0.5**0.5,
        auxiliary: Iterable[str] = (),
        categorical: Iterable[str] = (),
    ) -> None:
        if isinstance(mu, bool) or not isinstance(mu, Real) or not np.isfinite(float(mu)):
            raise DataError(f"mu must be a finite number, not {mu!r}.")
        super().__init__(formula, data, scale, auxiliary, categorical)
        self._mu: float = float(mu)
        samples = self._samples
        if len(samples.levels) > 2:
            raise DataError(
                f"a t test compares two groups, but {samples.group!r} has {len(samples.levels)}: "
                f"{listing(samples.levels)}. Use Anova, or keep the rows of two groups."
            )
        with np.errstate(over="ignore"):
            if abs(contrast(samples.observed(), self._mu).t[0]) > _LARGEST_T:
                raise DataError(f"mu={mu!r} is too far from the data to compute. Check its units.")

    def _describe(self) -> tuple[str, dict[str, str]]:
        samples = self._samples
        tested = f"the mean of {samples.response}"
        if samples.group:
            first, second = (f"{samples.group} = {level}" for level in samples.levels)
            tested += f" where {second}, minus its mean where {first}"
        prior = f"Cauchy with scale {self._scale:.3g} on the effect size, two-sided under Hu"
        return "Bayesian t test", {"Tested": tested, "Prior": prior}

    def _hypotheses(self) -> dict[str, tuple[str, float]]:
        tested, mu = self._name(), f"{self._mu:.12g}"
        return {
            "null": (f"{tested} = {mu}", -np.log(np.pi * self._scale)),
            "greater": (f"{tested} > {mu}", np.log(0.5)),
            "less": (f"{tested} < {mu}", np.log(0.5)),
        }

    def _name(self) -> str:
        return " - ".join(reversed(self._means()))

    def _log_factors(self, groups: Groups) -> tuple[Floats, Floats]:
        difference = contrast(groups, self._mu)
        log_bf = t_test(difference.t, difference.size, difference.df, self._scale)
        if self._samples.group is None:
            return log_bf, log_weights(groups, log_bf[:, 0], self._mu)
        shifted = groups._replace(means=groups.means - np.array([0, self._mu]))
        return log_bf, log_weights(shifted, log_bf[:, 0])

    def _parameters(self) -> tuple[list[str], Floats]:
        return [self._name()], np.array([[-1.0, 1.0] if self._samples.group else [1.0]])
