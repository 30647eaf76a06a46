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

import math

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import inlined, kernel
from missbma.inference.numerics.structs import State, zeros

_HEADROOM = 100.0
NO_HAZARD = -1e6
"""The log cumulative hazard of a row that is censored before any event."""


class RiskSets(State):
    """Without any event, the response is no survival time.

    A *place* is a position in `order`. A sum over the first m places is held in units of
    e^`level[m]`, which is near its largest term, so that eta may have any range.

    Attributes
    ----------
    order
        The rows, latest first, with the events last among equal times.
    ties, end, gone, weight
        By event. The first `end` places are at risk, and the events of its time start at `ties`.
        Its denominator leaves out the share `gone` of those, and has their mean `weight` as power.
    relative, denominators, steps
        At the latest eta and in those units: weight times e^eta by place, and D and u by event.
    """

    order: Ints
    ties: Ints
    end: Ints
    gone: Floats
    weight: Floats
    level: Floats
    relative: Floats
    sums: Floats
    denominators: Floats
    steps: Floats

    @classmethod
    def of(cls, time: Floats, event: Floats, weight: Floats) -> "RiskSets":
        """Sort the rows."""
        order = np.lexsort((event, -time))
        places, rows = np.flatnonzero(event[order]), len(order)
        _, first, which, count = np.unique(-time[order[places]], True, True, True)
        ties, total = places[first][which], np.bincount(which, weight[order[places]])
        count, total, events = count[which], total[which], len(places)
        room = zeros(
            level=rows + 1, relative=rows, sums=rows + 1, denominators=events, steps=events
        )
        return cls(order, ties, ties + count, (places - ties) / count, total / count, **room)

    @kernel
    def log_likelihood(self, event: Floats, weight: Floats, eta: Floats) -> float:
        """Return the log partial likelihood. The other methods then work at this eta."""
        relative, level, top, total = self.relative, self.level, eta[self.order[0]], 0.0
        level[0] = top
        for place in range(len(relative)):
            own = eta[self.order[place]]
            top = level[place + 1] = own if own > top + _HEADROOM else top
            relative[place] = own - top
        for place in range(len(relative)):
            relative[place] = fastmath.exp(relative[place])
        for place in range(len(relative)):
            relative[place] *= weight[self.order[place]]
            self.sums[place + 1] = relative[place]
        self._sum_by_event(self.denominators)
        for i in range(len(self.end)):
            total -= self.weight[i] * fastmath.log_ratio(self.denominators[i], 1.0)
        for i in range(len(self.end)):
            total -= self.weight[i] * (level[self.end[i]] - level[0])
        for i in range(len(eta)):
            total += weight[i] * event[i] * (eta[i] - level[0])
        return total

    @kernel
    def write_means(self, x: Floats, means: Floats) -> None:
        """Write a column's mean in each event's denominator."""
        for place in range(len(self.order)):
            self.sums[place + 1] = self.relative[place] * x[self.order[place]]
        self._sum_by_event(means)
        for i in range(len(self.end)):
            means[i] /= self.denominators[i]

    @kernel
    def write_expected(self, expected: Floats) -> None:
        """Write each row's weight times H e^eta, with every u at its mean."""
        for i in range(len(self.end)):
            self.steps[i] = self.weight[i] / self.denominators[i]
        self._sum_by_place()
        for place in range(len(self.order)):
            expected[self.order[place]] = self.relative[place] * self.sums[place + 1]

    @kernel
    def draw_hazards(self, log_hazards: Floats, rng: np.random.Generator) -> None:
        """Draw every u, and write each row's log H."""
        for i in range(len(self.end)):
            self.steps[i] = max(rng.standard_gamma(self.weight[i]), 1e-100) / self.denominators[i]
        self._sum_by_place()
        for place in range(len(self.order)):
            hazard = self.sums[place + 1]
            log = math.log(hazard) if hazard > 0.0 else NO_HAZARD
            log_hazards[self.order[place]] = log - self.level[place + 1]

    def _sum_by_event(self, totals: Floats) -> None:
        """Accumulate the terms in `sums`, and add them up as each denominator does."""
        sums = self.sums
        sums[0] = 0.0
        for count in range(1, len(sums)):
            sums[count] += sums[count - 1] * self._unit(count - 1, count)
        for i in range(len(self.end)):
            end, ties, gone = self.end[i], self.ties[i], self.gone[i]
            totals[i] = (1.0 - gone) * sums[end] + gone * sums[ties] * self._unit(ties, end)

    def _sum_by_place(self) -> None:
        """Put each place's H in the next entry of `sums`."""
        sums = self.sums
        for count in range(len(sums)):
            sums[count] = 0.0
        for i in range(len(self.end)):
            end, ties, gone = self.end[i], self.ties[i], self.gone[i]
            sums[end] += (1.0 - gone) * self.steps[i]
            sums[ties] += gone * self.steps[i] * self._unit(ties, end)
        for count in range(len(sums) - 2, 0, -1):
            sums[count] += sums[count + 1] * self._unit(count, count + 1)

    @inlined
    def _unit(self, fewer: int, more: int) -> float:
        change = self.level[fewer] - self.level[more]
        return 1.0 if change == 0.0 else math.exp(change)

    def expected(self, event: Floats, weight: Floats, eta: Floats) -> Floats:
        """Move to eta, and return what `write_expected` does."""
        self.log_likelihood(event, weight, eta)
        self.write_expected(expected := np.zeros(len(eta)))
        return expected
