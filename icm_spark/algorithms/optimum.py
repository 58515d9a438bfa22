"""The most sets that any allowed seeds could meet, by the dual of the covering LP.

Give set j any price y_j from 0 to 1. Then [S meets j] ≤ (1 − y_j) + y_j · |S ∩ j|. So S meets at
most Σ (1 − y_j), plus the total score of its nodes, where a node scores the prices of its sets. The
budget bounds that total as a fractional knapsack. Any prices give a true bound, so the steps below
only tighten it. A set that good seeds meet twice is best priced at 0, and is never fetched.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from icm_spark.algorithms.greedy import Rules, highest
from icm_spark.algorithms.set_gains import Sets
from icm_spark.kernels import dual
from icm_spark.kernels.dual import SHARE, WHOLE
from icm_spark.kernels.graph import Array

_MEMBERSHIPS = 1 << 23
"""Fixed, since the pool sways the bound, and neither memory nor partitions may."""
_POOL = 200_000
_STEPS = 100
_CLOSE = 0.001


class NearSets:
    """The sets that `chosen` meets once or not at all, cut down to the nodes that could matter."""

    def __init__(
        self, sets: Sets, given: Sequence[int], chosen: Sequence[int], rules: Rules
    ) -> None:
        self._sets, self._rules, self.chosen = sets, rules, list(chosen)
        self._budget = len(chosen) if rules.costs is None else rules.budget or 0.0
        scan = sets.near(given, chosen, None, None)
        ranks = self._ranks(scan.counts)
        # A node that is in far fewer sets than the weakest seed can be bounded by its count.
        ranks[ranks < min(ranks[self.chosen].min(initial=np.inf), ranks.max()) / 2] = -1
        leading = highest(ranks, _POOL)
        leading = leading[np.cumsum(scan.counts[leading], dtype=np.int64) <= _MEMBERSHIPS]
        self.nodes = np.union1d(leading, self.chosen).astype(np.int32)
        members = scan.members
        if members is None:
            room = int(scan.counts[self.nodes].sum()) + 1
            members = sets.near(given, chosen, self.nodes, room).members
        assert members is not None
        self._keep(members, sets.nodes)
        self._counts, self._dropped = scan.counts, scan.met
        theirs = np.isin(self.nodes, self.chosen)
        self._hit = np.zeros(len(self._starts) - 1, np.bool_)
        self._hit[self._set_of[theirs[self._members]]] = True
        self.met = scan.met + int(self._hit.sum() + self._alone[theirs].sum())
        """The sets that the given and the chosen seeds meet."""

    def most_met(self) -> int:
        """No allowed seeds meet more sets than this, with the given ones."""
        outside = self._ranks(self._counts)
        outside[self.nodes] = -1
        rivals = highest(outside, _POOL if self._rules.costs is not None else len(self.chosen) or 1)
        # The others rank no higher than the last rival, so they add nothing above its rank.
        outside[rivals] = 0
        floor = float(outside.max(initial=0)) * WHOLE
        nodes = np.concatenate((self.nodes, rivals))
        costs = np.ones(len(nodes)) if self._rules.costs is None else self._rules.costs[nodes]
        y = np.where(self._hit, WHOLE // 2, WHOLE).astype(np.int64)
        score = self._counts[nodes].astype(np.int64) * WHOLE
        score[: len(self.nodes)] = np.bincount(self._members, y[self._set_of], len(self.nodes))
        score[: len(self.nodes)] += self._alone * WHOLE
        heading = np.zeros(len(y), np.int64)
        best, pace, idle = self._sets.size * WHOLE, 1.0, 0
        for _ in range(_STEPS):
            top, taken = _knapsack(score, costs, self._budget, floor)
            bound = (self._dropped + len(y)) * WHOLE - int(y.sum()) + top
            idle = 0 if bound < best else idle + 1
            best, pace = min(best, bound), pace * (0.7 if idle and idle % 4 == 0 else 1)
            gap = bound - self.met * WHOLE
            square = dual.steer(self._starts, self._members, y, taken, heading)
            if best <= self.met * WHOLE * (1 + _CLOSE) or not square:
                break
            step = min(int(pace * gap * SHARE**2 / square) + 1, WHOLE)  # Polyak's
            dual.move(self._starts, self._members, y, heading, step, score)
        return best // WHOLE

    def best_swap(self) -> list[int] | None:
        """The chosen seeds after the one exchange that seems to gain most, if any gains."""
        seeds = np.searchsorted(self.nodes, self.chosen)
        owner = np.full(len(self._hit), -1)
        theirs = np.isin(self._members, seeds)
        owner[self._set_of[theirs]] = self._members[theirs]
        owners, size = owner[self._set_of], len(self.nodes)
        free = np.bincount(self._members[owners < 0], minlength=size) + self._alone
        costs = np.ones(size) if self._rules.costs is None else self._rules.costs[self.nodes]
        left = Fraction(str(self._budget)) - sum(Fraction(str(cost)) for cost in costs[seeds])
        order = np.argsort(owners, kind="stable")
        found = (0, 0, 0)
        for place, seed in enumerate(seeds):
            first, stop = np.searchsorted(owners, [seed, seed + 1], sorter=order)
            shared = np.bincount(self._members[order[first:stop]], minlength=size)
            gain = free + shared - shared[seed] - self._alone[seed]
            gain[seeds] = gain[costs > float(left + Fraction(str(costs[seed])))] = 0
            found = max(found, (int(gain.max()), -place, -int(np.argmax(gain))))
        if not found[0]:
            return None
        return [*self.chosen[: -found[1]], *self.chosen[1 - found[1] :], int(self.nodes[-found[2]])]

    def _ranks(self, counts: Array) -> Array:
        rules = self._rules
        if rules.costs is None:
            return np.where(rules.eligible, counts.astype(np.float64), -1.0)
        allowed = rules.eligible & (rules.costs <= self._budget) & (counts > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(allowed, counts / rules.costs, -1.0)

    def _keep(self, members: Array, nodes: int) -> None:
        """Number the pool from 0, and drop the other nodes. A set left empty has price 1."""
        place = np.full(nodes, -1, np.int32)
        place[self.nodes] = np.arange(len(self.nodes))
        self._alone = np.zeros(len(self.nodes), np.int64)
        starts, kept = np.empty(len(members) // 2 + 1, np.int64), np.empty_like(members)
        sets = dual.condense(members, place, self._alone, starts, kept)
        self._starts, self._members = starts[: sets + 1], kept[: starts[sets]]
        self._set_of = np.repeat(np.arange(sets, dtype=np.int32), np.diff(self._starts))


def _knapsack(score: Array, costs: Array, budget: float, floor: float) -> tuple[int, Array]:
    """A bound on the total score within the budget, and how much of each node attains it.

    For any rate τ, that total is at most budget × τ + Σ max(score − τ × cost, 0).
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = np.where(score > 0, score / costs, 0.0)
    cheapest = costs.min(initial=np.inf)
    order = highest(rates, int(min(budget / cheapest + 1, len(rates))) if cheapest else len(rates))
    spent = np.cumsum(costs[order])
    whole = int(np.searchsorted(spent, budget, side="right"))
    taken = np.zeros(len(score), np.int64)
    taken[order[:whole]] = SHARE
    rate = floor
    if whole < len(order):
        rate = max(rate, rates[order[whole]])
        taken[order[whole]] = (
            SHARE * (budget - spent[whole] + costs[order[whole]]) / costs[order[whole]]
        )
    if math.isinf(rate):  # more nodes are free than can be weighed
        return 1 << 62, taken
    above = rates > rate
    total = int(score[above].sum()) + rate * (budget - math.fsum(costs[above]))
    return math.ceil(total * (1 + 1e-12)), taken
