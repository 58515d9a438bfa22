"""The user's lists of nodes: who may be a seed, who is one already, and what each is worth."""

import logging
import math
from functools import cached_property
from typing import Any

import numpy as np
from pyspark.sql import DataFrame

from icm_spark import limits
from icm_spark.campaign.samplers import Conditions
from icm_spark.errors import InputError, count
from icm_spark.execution.runner import SparkRunner
from icm_spark.kernels.bits import CERTAIN
from icm_spark.kernels.graph import ALL_ACCEPT, NO_DEADLINE, NO_VALUES, Array
from icm_spark.network import tables
from icm_spark.network.lists import NodeList, read_list
from icm_spark.network.people import People
from icm_spark.network.prepared import Prepared
from icm_spark.options import ModelOptions

log = logging.getLogger("icm_spark")


class Terms:
    """Each list is read when it is first asked for. Ids here are the network's internal ones."""

    def __init__(self, network: Prepared, options: ModelOptions, runner: SparkRunner) -> None:
        self._network = network
        self._options = options
        self._runner = runner
        self.lists: dict[str, NodeList | None] = {}
        """Those that have been read."""

    @cached_property
    def people(self) -> People | None:
        given = self._options.people is not None
        return People(self._network, self._runner, self._options) if given else None

    def listed(self, option: str) -> NodeList | None:
        """The nodes that an option names, or that --people gives in its place."""
        if option not in self.lists:
            source = getattr(self._options, option, None)
            if source is None:
                self.lists[option] = self.people.listed(option) if self.people else None
            elif option != "acceptance" or type(source) is not float:
                self.lists[option] = read_list(self._network, self._runner, option, source)
        return self.lists.get(option)

    def check(self) -> None:
        """Read now what would otherwise be found wrong only after the seeds are chosen."""
        if self.people:
            self.people.check()
        self.listed("acceptance")
        self.listed("groups")

    @cached_property
    def conditions(self) -> Conditions:
        options = self._options
        deadline = NO_DEADLINE if options.deadline is None else options.deadline
        return Conditions(
            options.model, options.random_seed, *self._worth(), self._acceptance(), deadline
        )

    @cached_property
    def given(self) -> list[Any]:
        """The seeds already in place."""
        return self._network.ids_at(self.given_positions)

    @cached_property
    def given_positions(self) -> list[int]:
        """Their numbers in the arrays."""
        listed = self.listed("given_seeds")
        return sorted(listed.positions.tolist()) if listed else []

    def check_room(self, k: int | None) -> None:
        """Refuse a k above the number of nodes that may be seeds."""
        nodes = self._network.node_count
        if k is not None and k > nodes:
            raise InputError(
                f"-k is {k:,}, but the graph has only {count(nodes, 'node')}. Lower -k."
            )
        exclude = self.listed("exclude")
        if exclude and len(both := np.intersect1d(exclude.positions, self.given_positions)):
            node = self._network.graph.ids[int(both[0])]
            raise InputError(f"Node {node} is in --given-seeds and in --exclude. Drop one.")
        free = int(self.eligible().sum())
        if free < (k or 1):
            raise InputError(
                f"--candidates, --exclude and --given-seeds leave {count(free, 'node')} to choose "
                f"from{f', but -k is {k:,}. Lower -k, or allow' if k else '. Allow'} more nodes."
            )

    def eligible(self) -> Array:
        """Who may be picked, by node number."""
        candidates = self.listed("candidates")
        allowed = np.full(self._network.node_count, candidates is None)
        for option in ("candidates", "exclude", "given_seeds"):
            if listed := self.listed(option):
                allowed[listed.positions] = option == "candidates"
        return allowed

    def eligible_frame(self) -> DataFrame | None:
        """Who may be picked, in Spark; None for everyone."""
        if not (self.listed("candidates") or self.listed("exclude")):
            return None
        network = self._network
        allowed = network.storage.share(self.eligible())
        nodes = tables.node_table(network.graph, network.shared_ids, self._runner, allowed)
        return network.storage.keep(nodes.where("number > 0").select("id"))

    def _acceptance(self) -> Array:
        """Each node's chance of accepting, out of CERTAIN. Given seeds have accepted."""
        if not self._options.has("acceptance"):
            return ALL_ACCEPT
        listed = self.listed("acceptance")
        each = CERTAIN if listed else round(self._options.acceptance * CERTAIN)
        accept = np.full(self._network.node_count, each, np.uint32)
        if listed:
            accept[listed.positions] = np.rint(listed.numbers * CERTAIN)
            if others := len(accept) - len(listed.positions):
                log.info("--acceptance leaves out %s, taken to accept", count(others, "node"))
        accept[self.given_positions] = CERTAIN
        return accept if accept.min() < CERTAIN else ALL_ACCEPT

    def _worth(self) -> tuple[Array, float]:
        """Node values as integers, and the value of one unit.

        Integer sums are the same in any order. A power of ten keeps decimal values exact.
        """
        listed = self.listed("node_values")
        if listed is None:
            return NO_VALUES, 1.0
        values = np.zeros(self._network.node_count)
        values[listed.positions] = listed.numbers
        total = float(values.sum())
        if not 1e-100 < total < 1e100:
            raise InputError(
                f"--node-values sum to {total:g}. Give some node a positive value of ordinary size."
            )
        digits = math.floor(math.log10(limits.MAX_TOTAL_WORTH / total))
        return np.rint(values * 10.0**digits).astype(np.int64), float(f"1e{-digits}")
