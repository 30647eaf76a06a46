"""The fitters behind the analyses, on one core."""

import numpy as np
import statsmodels.api as sm

import missbma as mb
from benchmarks.harness import Figure, seconds
from missbma.inference.hypotheses.factor.solve import fit_factors, reference_solution
from missbma.inference.responses.families.likelihood import Sample
from missbma.inference.responses.families.scoring import maximize
from missbma.inference.running.runner import Runner
from missbma.models.families.index import Poisson
from missbma.models.hypotheses.analyses.factor_syntax import parse_factor_model

ROWS, COLUMNS = 22_663, 9
FACTORS = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"


def run() -> list[Figure]:
    """Time one large Poisson regression, and a factor model on resamples of `holzinger`."""
    rng = np.random.default_rng(0)
    x = np.insert(rng.normal(size=(ROWS, COLUMNS - 1)), 0, 1, axis=1)
    y = rng.poisson(np.exp(x.sum(axis=1) / 5)).astype(float)
    model = parse_factor_model(FACTORS)
    scores = mb.load_dataset("holzinger")[[*model.indicators]].to_numpy()
    moments = np.array([np.cov(rng.choice(scores, len(scores)).T) for _ in range(1000)])
    reference = reference_solution(model.structure, moments.mean(axis=0))
    with Runner(1):
        ours = seconds(lambda: maximize(Poisson(), Sample(x, y)))
        theirs = seconds(lambda: sm.GLM(y, x, sm.families.Poisson()).fit())
        factors = seconds(lambda: fit_factors(model.structure, moments, 301, reference, True))
    return [
        Figure("Poisson, 22,663 rows by 9 columns, against statsmodels", theirs / ours, "times"),
        Figure("A three-factor model on 1,000 covariance matrices", factors, "s", "1 or 2"),
    ]
