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
from typing import Any

import numpy as np

from missbma.inference.arrays import Floats, Ints
from missbma.inference.numerics import fastmath
from missbma.inference.numerics.compiled import inlined, shared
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
    stepped
        0 if eta lies within so narrow a range that every level is the same.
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
    by_row: Floats
    stepped: int = 0

    @classmethod
    def of(cls, time: Floats, event: Floats, weight: Floats) -> "RiskSets":
        """Sort the rows."""
        order = np.lexsort((event, -time))
        places, rows = np.flatnonzero(event[order]), len(order)
        _, first, which, count = np.unique(-time[order[places]], True, True, True)
        ties, total = places[first][which], np.bincount(which, weight[order[places]])
        count, total, events = count[which], total[which], len(places)
        gone = (places - ties) / count
        room = zeros(
            level=rows + 1, relative=rows, sums=rows + 1, denominators=events, steps=events
        )
        # Unsigned places spare a kernel the test for a negative index.
        unsigned: Any = {"order": order, "ties": ties, "end": ties + count}
        unsigned = {name: x.astype(np.uint32) for name, x in unsigned.items()}
        return cls(**unsigned, gone=gone, weight=total / count, by_row=np.zeros(rows), **room)

    @shared
    def log_likelihood(self, event: Floats, weight: Floats, eta: Floats) -> float:
        """Return the log partial likelihood. The other methods then work at this eta."""
        by_row, level, total = self.by_row, self.level, 0.0
        self._set_levels(eta)
        for i in range(len(eta)):
            by_row[i] = weight[i] * fastmath.exp(by_row[i])
        for place in range(len(by_row)):
            self.relative[place] = by_row[self.order[place]]
        self._sum_by_event(self.relative, self.denominators)
        for i in range(len(self.end)):
            total -= self.weight[i] * fastmath.log_ratio(self.denominators[i], 1.0)
        for i in range(len(self.end) if self.stepped else 0):
            total -= self.weight[i] * (level[self.end[i]] - level[0])
        for i in range(len(eta)):
            total += weight[i] * event[i] * (eta[i] - level[0])
        return total

    def _set_levels(self, eta: Floats) -> None:
        """Also write each row's eta less its level."""
        level, top, above = self.level, eta[self.order[0]], 0
        for count in range(len(level)):
            level[count] = top
        for i in range(len(eta)):
            self.by_row[i] = eta[i] - top
            above += eta[i] > top + _HEADROOM
        self.stepped = above > 0
        for place in range(len(eta) if above else 0):
            own = eta[self.order[place]]
            top = level[place + 1] = own if own > top + _HEADROOM else top
            self.by_row[self.order[place]] = own - top

    @shared
    def write_means(self, x: Floats, means: Floats) -> None:
        """Write a column's mean in each event's denominator."""
        for place in range(len(self.order)):
            self.by_row[place] = self.relative[place] * x[self.order[place]]
        self._sum_by_event(self.by_row, means)
        for i in range(len(self.end)):
            means[i] /= self.denominators[i]

    @shared
    def write_expected(self, expected: Floats) -> None:
        """Write each row's weight times H e^eta, with every u at its mean."""
        for i in range(len(self.end)):
            self.steps[i] = self.weight[i] / self.denominators[i]
        self._sum_by_place()
        for place in range(len(self.order)):
            expected[self.order[place]] = self.relative[place] * self.sums[place + 1]

    @shared
    def draw_hazards(self, log_hazards: Floats, rng: np.random.Generator) -> None:
        """Draw every u, and write each row's log H."""
        for i in range(len(self.end)):
            self.steps[i] = max(rng.standard_gamma(self.weight[i]), 1e-100) / self.denominators[i]
        self._sum_by_place()
        hazards, levels, logs = self.sums[1:], self.level[1:], self.by_row
        for place in range(len(logs)):
            log = fastmath.log_ratio(hazards[place], 1.0)
            logs[place] = (log if hazards[place] > 1e-300 else NO_HAZARD) - levels[place]
        for place in range(len(logs)):
            log_hazards[self.order[place]] = logs[place]

    def _sum_by_event(self, terms: Floats, totals: Floats) -> None:
        """Accumulate terms by place in `sums`, and add them up as each denominator does."""
        sums, later, running = self.sums, self.sums[1:], 0.0
        sums[0] = 0.0
        if self.stepped:
            for place in range(len(terms)):
                running = later[place] = terms[place] + running * self._unit(place, place + 1)
        else:
            for place in range(len(terms)):
                running = later[place] = terms[place] + running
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
        running = sums[-1]
        if self.stepped:
            for count in range(len(sums) - 2, 0, -1):
                running = sums[count] = sums[count] + running * self._unit(count, count + 1)
        else:
            for count in range(len(sums) - 2, 0, -1):
                running = sums[count] = sums[count] + running

    @inlined
    def _unit(self, fewer: int, more: int) -> float:
        change = self.level[fewer] - self.level[more] if self.stepped else 0.0
        return 1.0 if change == 0.0 else math.exp(change)

    def expected(self, event: Floats, weight: Floats, eta: Floats) -> Floats:
        """Move to eta, and return what `write_expected` does."""
        self.log_likelihood(event, weight, eta)
        self.write_expected(expected := np.zeros(len(eta)))
        return expected
