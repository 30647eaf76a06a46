"""What a report says that its handling of gaps takes for granted."""

AT_RANDOM = (
    "Gaps are taken as missing at random: whether a cell is missing may depend on what was "
    "observed, but not on its own value. The data cannot show whether that is so."
)
SHIFTED = (
    "Gaps are taken as missing at random, except that those of a shifted column lie by its shift "
    "from where the other covariates put them. The data cannot show whether that is so."
)
COMPLETE_CASES = (
    "The imputations need not be right, but the complete cases are taken as unbiased: whether a "
    "covariate is missing may depend on the covariates, even on its own value, but not further on "
    "the response. The data cannot show whether that is so."
)
UNANSWERED = (
    "Responses are taken as missing at random, given the formula's covariates, so the rows that "
    "lack one are set aside."
)
_POPULATION_PRIOR = (
    "With gaps the coefficients' prior is that of García-Donato et al., not Zellner's: it is "
    "scaled by the covariates' unknown covariance in place of X'X / n. With a fixed g and R^2 near "
    "1, even one gap can thus move a log Bayes factor by 10 or more."
)
_COMPLETED_PRIOR = (
    "These gaps are filled row by row, as those in factors, two-valued columns or products are. "
    "So the coefficients' prior is Zellner's on each completed table: its X'X / n varies with the "
    "imputed cells."
)


def at_random(own_graph: bool = False) -> str:
    """State the assumption, which a user's graph may have replaced."""
    return AT_RANDOM + " Your graph lifts this only if it models why cells are missing." * own_graph


def coefficient_prior(joint_normal: bool) -> str:
    """Say what scales the g-prior when covariates have gaps."""
    return _POPULATION_PRIOR if joint_normal else _COMPLETED_PRIOR
