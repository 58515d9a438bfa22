"""Finds the nodes of a column of ids on the executors, so that no row reaches the driver."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import IntegralType

from icm_spark.execution.chunks import numbers_of
from icm_spark.kernels import ids as tables
from icm_spark.kernels.graph import Array
from icm_spark.network.prepared import Prepared
from icm_spark.network.shards import numbering
from icm_spark.network.shards.folding import folded
from icm_spark.staging.shipping import Shared


@dataclass(frozen=True)
class Finder:
    """The table of a network's ids. It travels with a task."""

    table: Shared
    textual: bool
    fold: bool
    salt: int

    @classmethod
    def of(cls, network: Prepared) -> "Finder":
        ids = network.graph.ids
        textual = not pa.types.is_integer(ids.type)
        fold = textual and bool(network.options.get("fold_ids"))
        for salt in itertools.count():
            try:
                table = numbering.table_of(folded(ids) if fold else ids, salt)
                break
            except numbering.Collision:
                continue
        return cls(network.storage.share(table), textual, fold, salt)

    def column(self, frame: DataFrame, name: str) -> Column:
        """The ids as `find` takes them. Null where no node could be spelt so."""
        text = F.col(name).cast("string")
        if self.textual:
            return text
        if isinstance(frame.schema[name].dataType, IntegralType):
            return F.col(name).cast("bigint")
        number = F.expr(f"try_cast(cast({name} AS string) AS bigint)")
        return F.when(number.cast("string") == text, number)

    def find(self, ids: pa.Array) -> Array:
        """Each id's node number, or -1."""
        filled = ids.fill_null("" if self.textual else 0)
        if self.textual:
            keys = numbering.keys_of(folded(filled) if self.fold else filled, self.salt)
        else:
            keys = numbers_of(filled).copy()
        places = np.empty(len(keys), np.int32)
        tables.look_up(self.table.load(), keys, places, np.empty(0, np.int64), 0)
        if ids.null_count:
            places[numbers_of(ids.is_null().cast(pa.int8())) != 0] = -1
        return places


def ids_of_both(frame: DataFrame, network: Prepared, option: str) -> str:
    """For an error about a table whose `node` column does not match the graph."""
    theirs = ", ".join(str(row.node) for row in frame.select("node").limit(3).collect())
    ours = ", ".join(map(str, network.graph.ids[:3].to_pylist()))
    return (
        f"It has ids such as {theirs}, and the graph such as {ours}. Check {option}, and that "
        "both spell their ids alike."
    )
