"""The public face of a prepared graph."""

import os
from typing import TYPE_CHECKING, Any, TypeVar

from pyspark.sql import SparkSession

from icm_spark.errors import InputError, count
from icm_spark.execution.embedded.features import features
from icm_spark.execution.progress.notebook import live
from icm_spark.execution.session import open_session
from icm_spark.network import stored
from icm_spark.network.opening import prepare
from icm_spark.network.prepared import Prepared
from icm_spark.options import GraphOptions, StagingOptions

if TYPE_CHECKING:
    from icm_spark.results import Inspection

Self = TypeVar("Self", bound="Network")


class Network:
    """A cleaned graph with its weights: prepared once, and reused across calls.

    Make one with `from_edges` or `load`. It holds Spark's cache until it is closed or collected.
    """

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared

    @classmethod
    @live()
    def from_edges(
        cls, edges: Any = None, spark: SparkSession | None = None, **options: Any
    ) -> "Network":
        """Read, check and clean edges.

        `edges` is a path or URI, a table, a graph object or a matrix: docs/input.md lists them.
        The keywords are the graph options of docs/options.md, such as `weights` and `undirected`.
        """
        return cls(prepare(edges, spark, GraphOptions.parse(options)))

    @classmethod
    @live()
    def load(
        cls, path: str | os.PathLike[str], spark: SparkSession | None = None, **options: Any
    ) -> "Network":
        """Open a network that `save` or `icm-spark prepare` wrote. Takes `staging_dir`."""
        staging_dir = StagingOptions.parse(options).staging_dir
        path = os.fspath(path)
        spark = spark or open_session(needs=features(path, GraphOptions(), staging_dir))
        return cls(stored.load(spark, path, staging_dir))

    @live()
    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Store the network, so that later jobs skip the parsing, checking and shuffles."""
        stored.save(prepared_of(self), os.fspath(path), overwrite=overwrite)

    def inspect(self, **options: Any) -> "Inspection":
        """A first look: how the input was read, its degrees, and what `select_seeds` would take.

        The keywords are the `inspect` options of docs/options.md, such as `model` and `people`.
        """
        from icm_spark import api

        return api.inspect(self, **options)

    @property
    def node_count(self) -> int:
        return self._prepared.node_count

    @property
    def edge_count(self) -> int:
        return self._prepared.edge_count

    def close(self) -> None:
        """Release the cached tables, staged files and arrays."""
        self._prepared.close()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Network: {count(self.node_count, 'node')}, {count(self.edge_count, 'edge')}>"


def prepared_of(network: Any) -> Prepared:
    """What stands behind an open `Network`."""
    if not isinstance(network, Network):
        raise InputError("The first argument must be a Network: use Network.from_edges(edges).")
    prepared = network._prepared  # noqa: SLF001 - the one way in
    prepared.check_open()
    return prepared
