"""What runs inside a Python worker to measure seeds. These tasks are pure, like those of `tasks`.

Forward tasks take blocks of samples. They return, for each row of their result, the sums of
products of (1, active halves, informed halves). Reverse tasks take sets, and return counts.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from icm_spark.execution.progress import ticks
from icm_spark.execution.wire import Reply
from icm_spark.kernels import cascade, growth, reverse
from icm_spark.kernels.bits import LANES
from icm_spark.kernels.graph import Array, Backward, Forward
from icm_spark.sampling import blocks
from icm_spark.sampling.tasks import Loader, Sampling

HALF_BITS = 19
"""Totals are split into two halves of this many bits, so that sums of products fit 64 bits."""
_TRACES = 1 << 14
_NEVER = 1 << 62
_NO_CREDIT = np.empty((0, 0, 2), np.int64)


def _fresh(
    sampling: Sampling, numbers: range
) -> Iterator[tuple[Forward, cascade.Block, cascade.Search]]:
    blocks.drop(sampling.scratch)
    graph: Forward = sampling.load()
    search = cascade.new_search(graph)
    for number in ticks.over(numbers):
        yield graph, cascade.new_block(graph, sampling.key, number, sampling.samples), search


def _products(totals: Array, block: cascade.Block) -> Array:
    """`totals` is the worth that is (active, covered), as [row, plane, lane]."""
    totals = totals[:, :, : int(block.key[1]).bit_length()]
    active, informed = totals[:, 0], totals[:, 1] - totals[:, 0]
    halves = (*np.divmod(active, 1 << HALF_BITS), *np.divmod(informed, 1 << HALF_BITS))
    terms = np.stack((np.ones_like(active), *halves), axis=1)
    return terms @ terms.transpose(0, 2, 1)


def curve_forward(sampling: Sampling, steps: Sequence[Array], numbers: range) -> Reply:
    """A row for the cascade after each step's seeds."""
    total = np.zeros((len(steps), 5, 5), np.int64)
    for graph, block, search in _fresh(sampling, numbers):
        added = [cascade.add_seeds(graph, block, search, seeds) for seeds in steps]
        total += _products(np.cumsum(added, axis=0), block)
    return Reply(total)


def timeline_forward(sampling: Sampling, seeds: Array, last: int, numbers: range) -> Reply:
    """A row for each step of the cascade, up to `last`."""
    total = np.zeros((last + 1, 5, 5), np.int64)
    for graph, block, search in _fresh(sampling, numbers):
        added = np.zeros((last + 1, 2, LANES), np.int64)
        found = cascade.explore(graph._replace(deadline=last), block, search, seeds, True, added)
        search.reached[found[0]] = search.seen[found[1]] = 0
        total += _products(np.cumsum(added, axis=0), block)
    return Reply(total)


def groups_forward(
    sampling: Sampling, seeds: Array, group_of: Loader, groups: int, numbers: range
) -> Reply:
    """A row for each group, in which every member counts 1."""
    total, labels = np.zeros((groups, 5, 5), np.int64), group_of.load()
    for graph, block, search in _fresh(sampling, numbers):
        members = np.zeros((groups, 2, LANES), np.int64)
        found = cascade.explore(graph, block, search, seeds)
        for plane, masks in enumerate((search.reached, search.seen)):
            cascade.count_members(labels, masks, found[plane], plane, members)
            masks[found[plane]] = 0
        total += _products(members, block)
    return Reply(total)


def credit_forward(sampling: Sampling, given: Array, seeds: Array, numbers: range) -> Reply:
    """The worth that each seed reaches, and that no other does, as [plane, seed, 2]."""
    total = np.zeros((2, len(seeds), 2), np.int64)
    for graph, block, search in _fresh(sampling, numbers):
        once, twice = np.zeros((2, 2, len(block.active)), np.uint64)
        alone = block._replace(sooner=block.sooner[:0])
        for place, some in enumerate([*seeds[:, None], given, given]):
            found = cascade.explore(graph, alone, search, some)
            for plane, masks in enumerate((search.reached, search.seen)):
                nodes = found[plane]
                twice[plane, nodes] |= once[plane, nodes] & masks[nodes]
                once[plane, nodes] |= masks[nodes]
            worth = cascade.settle(graph, alone, search, *found).sum(axis=1)
            total[:, place : place + 1, 0] += worth[:, None]
            block.active[found[0]] = block.covered[found[1]] = 0
        shared = block._replace(active=twice[0], covered=twice[1])
        for place, some in enumerate(seeds[:, None]):
            total[:, place, 1] += cascade.add_seeds(graph, shared, search, some).sum(axis=1)
    return Reply(total)


def reach_forward(sampling: Sampling, seeds: Array, numbers: range) -> Array:
    """In how many samples each node is (active, informed), as [plane, node]."""
    times = np.zeros((2, len(sampling.load().start) - 1), np.int64)
    for graph, block, search in _fresh(sampling, numbers):
        cascade.add_seeds(graph, block, search, seeds)
        cascade.count_bits(block.active & block.key[1], times[0])
        cascade.count_bits(block.covered & ~block.active, times[1])
    return times


class _Tracer:
    """Draws the traces of `reverse.trace_sets`, where `_NEVER` stands for what is not found."""

    def __init__(
        self, sampling: Sampling, steps: Sequence[Array], *, whole: bool = False, **changes: int
    ) -> None:
        """A set stops at a seed of the earliest step, unless it is wanted `whole`."""
        blocks.drop(sampling.scratch)
        self._graph: Backward = sampling.load()._replace(**changes)
        self._key = np.uint64(sampling.key)
        self.seeds, first = np.unique(np.concatenate(steps), return_index=True)
        self._step_of = np.repeat(np.arange(len(steps)), [len(step) for step in steps])[first]
        role = np.zeros(len(self._graph.start) - 1, np.uint8)
        role[self.seeds] = growth.POOL
        if not whole:
            role[self.seeds[self._step_of == self._step_of.min(initial=len(steps))]] |= growth.SEED
        self._growth = growth.new_growth(self._graph, role)
        self.credit = np.zeros((2, len(self.seeds), 2), np.int64) if whole else _NO_CREDIT
        self.visited = 0

    def traces(self, sets: range, limit: int = _NEVER) -> Iterator[Array]:
        for first in ticks.over(sets[::_TRACES]):
            traces = np.full((min(_TRACES, sets.stop - first), 5), _NEVER)
            asked = self._key, first, limit, self.seeds, self._step_of, traces, self.credit
            drawn, visited = reverse.trace_sets(self._graph, self._growth, *asked)
            self.visited += visited
            yield traces[:drawn]


def _tally(found: Array, size: int) -> Array:
    """How often each number below `size` stands in each of two columns."""
    return np.stack([np.bincount(column[column < size], minlength=size) for column in found.T])


def curve_reverse(
    sampling: Sampling, steps: Sequence[Array], limit: int, runs: list[range]
) -> Reply:
    """How many sets' roots each step first makes (active, covered), as [plane, step].

    A last column holds the sets drawn and the nodes visited. A run ends after `limit` visits.
    """
    tracer, total = _Tracer(sampling, steps), np.zeros((2, len(steps) + 1), np.int64)
    for traces in (traces for run in ticks.over(runs) for traces in tracer.traces(run, limit)):
        total[:, :-1] += _tally(traces[:, 1:3], len(steps))
        total[0, -1] += len(traces)
    total[1, -1] = tracer.visited
    return Reply(total)


def timeline_reverse(sampling: Sampling, seeds: Array, last: int, sets: range) -> Reply:
    """How many sets' roots become (active, covered) at each step, as [plane, step]."""
    found = _Tracer(sampling, [seeds], deadline=last).traces(sets)
    return Reply(np.sum([_tally(traces[:, 3:], last + 1) for traces in found], axis=0))


def groups_reverse(
    sampling: Sampling, seeds: Array, group_of: Loader, groups: int, sets: range
) -> Reply:
    """How many of each group's roots are (drawn, active, covered), as [3, group]."""
    total, labels = np.zeros((3, groups), np.int64), group_of.load()
    for traces in _Tracer(sampling, [seeds]).traces(sets):
        for row, counted in zip(total, traces[:, :3].T < _NEVER, strict=True):
            row += np.bincount(labels[traces[counted, 0]], minlength=groups)
    return Reply(total)


def credit_reverse(sampling: Sampling, given: Array, seeds: Array, sets: range) -> Reply:
    """How many sets hold each seed, and hold no other, as [plane, seed, 2]."""
    tracer = _Tracer(sampling, [given, seeds], whole=True)
    for _ in tracer.traces(sets):
        pass
    return Reply(tracer.credit[:, np.searchsorted(tracer.seeds, seeds)])
