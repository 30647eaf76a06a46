"""The joint imputation model as a PyMC graph."""

import pymc as pm

from missbma.data.design import Design
from missbma.inference.table import Standardised
from missbma.models.graphs.covariates.mixed import mixed_covariates
from missbma.models.graphs.covariates.normal import normal_graph
from missbma.models.graphs.roles import GAPS, PARAMETERS, Imputed
from missbma.models.imputation.joint import discrete_gaps, joint_mixed, joint_normal


def imputation_graph(design: Design) -> pm.Model:
    """Model the rows of (variables, responses), whose gaps are `x_missing`.

    If only continuous columns have gaps, the rows are N(`x_mean`, `x_cov`), with complete factors
    as dummies: the posterior that the imputer `normal` samples. Otherwise the discrete columns
    follow a chain of logits, and the continuous ones are normal given them.
    """
    with pm.Model() as model:
        if discrete_gaps(design):
            data = Standardised.of_covariates(design.covariates.to_numpy())
            mixed_covariates(Imputed(joint_mixed(design), data, GAPS + PARAMETERS))
        else:
            joint = joint_normal(design)
            normal_graph(Imputed(joint.model, joint.data, GAPS + PARAMETERS), joint.table.columns)
    return model
