"""The lazy-forward greedy loop, the paper's Algorithm 1, shared by `celf`, `greedy` and `ris`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from icm_spark.kernels.graph import Array

_ALL = slice(None)
_LEADERS = 4096


class Pick(NamedTuple):
    """A chosen node's number, and what it adds to W."""

    node: int
    gain: float


class Gains(Protocol):
    """What is known of each node's marginal gain, given the seeds so far."""

    bound: Array
    """An upper bound for each node, in units of `unit`."""
    exact: Array
    """Where the bound is the gain itself."""
    unit: float

    def add(self, node: int) -> None:
        """Take `node` as the next seed."""

    def refresh(self, rank: Callable[[Array], Array]) -> None:
        """Learn more about the nodes for which `rank(bound)` is highest."""


@dataclass(frozen=True)
class Rules:
    """Who may be picked, and at what price."""

    eligible: Array
    costs: Array | None = None
    budget: float | None = None

    def rank(self, gains: Array) -> Array:
        """Each node's gain for its cost, or -1 if it cannot be a seed."""
        if self.costs is None:
            ranks = gains.astype(np.float64)
            ranks[~self.eligible] = -1
            return ranks
        allowed = self.eligible & (self.costs <= self.budget)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(allowed, np.where(gains > 0, gains / self.costs, 0.0), -1.0)


def lazy_greedy(
    gains: Gains,
    rules: Rules,
    earlier: Sequence[Pick] = (),
    before_refresh: Callable[[], None] = lambda: None,
) -> Iterator[Pick]:
    """Yield the picks that follow `earlier`, for as long as there is a node to pick.

    Gains only fall as seeds are added. So when the highest bound is exact, no node can do better,
    and `argmax` gives a tie to the smallest node. With costs, nodes rank by gain per cost, and
    nothing is spent on a node that gains nothing.
    """
    eligible = rules.eligible.copy()
    costs = rules.costs
    left = Fraction(str(rules.budget or 0))

    def rank(bound: Array, nodes: Array | slice = _ALL) -> Array:
        bound, allowed = bound[nodes], eligible[nodes]
        if costs is None:
            return np.where(allowed, bound, -1.0)
        allowed = allowed & (costs[nodes] <= float(left)) & (bound > 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(allowed, bound / costs[nodes], -1.0)

    def take(node: int) -> None:
        nonlocal left
        eligible[node] = False
        gains.add(node)
        if costs is not None:
            left -= Fraction(str(costs[node]))

    for pick in earlier:
        take(pick.node)
    leaders = _Leaders()
    while True:
        best = leaders.best(gains.bound, rank)
        if best is None:
            return
        if gains.exact[best] or gains.bound[best] == 0:
            pick = Pick(best, float(gains.bound[best]) * gains.unit)
            take(best)
            yield pick
        else:
            before_refresh()
            gains.refresh(rank)


class _Leaders:
    """Finds the highest rank without a pass over all nodes for each pick. Ranks never rise."""

    def __init__(self) -> None:
        self._nodes = np.empty(0, np.int64)
        self._floor = np.inf  # no other node's rank is above this

    def best(self, bound: Array, rank: Callable[..., Array]) -> int | None:
        """The smallest node of the highest rank, unless that is negative."""
        ranks = rank(bound, self._nodes)
        if len(ranks) and ranks.max() > self._floor:
            return int(self._nodes[np.argmax(ranks)])
        ranks = rank(bound)
        self._floor = max(_cutoff(ranks, _LEADERS), 0)
        self._nodes = np.flatnonzero(ranks > self._floor)
        best = int(np.argmax(ranks))
        return best if ranks[best] >= 0 else None


def _cutoff(ranks: Array, about: int) -> float:
    """A rank that roughly so many nodes pass, judged by a sample."""
    some = ranks[:: max(about // 32, 1)]
    return float(np.sort(some)[-32]) if len(some) > 32 else 0.0


def best_single(gains: Gains, rules: Rules) -> list[Pick]:
    """The affordable node with the largest gain, if any gains at all."""
    assert rules.costs is not None
    affordable = Rules(rules.eligible & (rules.costs <= rules.budget))
    pick = next(lazy_greedy(gains, affordable), None)
    return [pick] if pick and pick.gain > 0 else []


def highest(ranks: Array, limit: int) -> Array:
    """Up to `limit` nodes whose rank is not negative, best first, ties to the smallest."""
    # On a large graph nearly all ranks are 0, and sorting those would take the most memory.
    nodes = np.flatnonzero(ranks > 0)
    if len(nodes) > limit > 0:
        nodes = nodes[ranks[nodes] >= np.partition(ranks[nodes], -limit)[-limit]]
    nodes = nodes[np.argsort(-ranks[nodes], kind="stable")[:limit]]
    if len(nodes) < limit:
        enough = limit + np.count_nonzero(ranks)
        nodes = np.append(nodes, np.flatnonzero(ranks[:enough] == 0)[: limit - len(nodes)])
    return nodes.astype(np.int32)
