"""Cox's partial likelihood, with Efron's rule for ties.

Each event has a denominator D, a weighted sum of e^eta over the rows at risk. As 1/D is the
integral of exp(-u D) over u, one variate u for each event makes the rows independent: a row's
cumulative hazard H is the sum of the variates, each weighted as the row is in that denominator,
and its log likelihood is Poisson's, event * eta - H e^eta. The variates are the steps of the
baseline hazard.

References
----------
Efron (1977), The efficiency of Cox's likelihood function for censored data.
Kalbfleisch (1978), Non-parametric Bayesian analysis of survival time data.
"""

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics.compiled import kernel
from missbma.inference.numerics.structs import Constants
from missbma.inference.responses.laws.functions import exp


class RiskSets(Constants):
    """By event. Without any, the response is no survival time.

    Attributes
    ----------
    order
        The rows, latest first, with the events last among equal times.
    ties, end
        The first `end` of those rows are at risk. The events of that time start at `ties`.
    gone
        The share of those tied events that the denominator leaves out.
    weight
        Their mean weight, which is the denominator's power.
    """

    order: Ints
    ties: Ints
    end: Ints
    gone: Floats
    weight: Floats

    @classmethod
    def of(cls, time: Floats, event: Floats, weight: Floats) -> "RiskSets":
        """Sort the rows."""
        order = np.lexsort((event, -time))
        places = np.flatnonzero(event[order])
        _, first, which, count = np.unique(-time[order[places]], True, True, True)
        ties, total = places[first][which], np.bincount(which, weight[order[places]])
        count, total = count[which], total[which]
        return cls(order, ties, ties + count, (places - ties) / count, total / count)

    def denominators(self, values: Floats) -> Floats:
        """Sum values by row, along the first axis, as each event's denominator does."""
        sums = np.insert(values[self.order].cumsum(axis=0), 0, 0.0, axis=0)
        return ((1 - self.gone) * sums[self.end].T + self.gone * sums[self.ties].T).T

    def cumulative_hazards(self, steps: Floats) -> Floats:
        """Return each row's H, given each event's variate."""
        size, hazards = len(self.order) + 1, np.zeros(len(self.order))
        marks = np.bincount(self.end, (1 - self.gone) * steps, size)
        marks += np.bincount(self.ties, self.gone * steps, size)
        hazards[self.order] = marks[:0:-1].cumsum()[::-1]
        return hazards

    @kernel
    def draw_hazards(
        self, weight: Floats, eta: Floats, hazards: Floats, room: Floats, rng: np.random.Generator
    ) -> None:
        """Draw the variates, and write each row's H. `room` has two rows, longer than the table."""
        sums, marks, total = room[0], room[1], 0.0
        for i in range(len(eta)):
            hazards[i] = weight[i] * exp(eta[i])
        sums[0] = marks[0] = 0.0
        for place in range(len(eta)):
            sums[place + 1], marks[place + 1] = sums[place] + hazards[self.order[place]], 0.0
        for event in range(len(self.end)):
            end, ties, gone = self.end[event], self.ties[event], self.gone[event]
            step = rng.standard_gamma(self.weight[event])
            step /= max((1.0 - gone) * sums[end] + gone * sums[ties], 1e-260)
            marks[end] += (1.0 - gone) * step
            marks[ties] += gone * step
        for place in range(len(eta) - 1, -1, -1):
            total += marks[place + 1]
            hazards[self.order[place]] = total
