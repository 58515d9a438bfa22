"""What `learn` returns."""

import copy
import os
from typing import TYPE_CHECKING, Any

from pyspark.sql import DataFrame

from icm_spark.network import stored
from icm_spark.network.network import Network, prepared_of
from icm_spark.options import OutputOptions, paths_among
from icm_spark.outputs.destination import Destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LearnedNetwork(Network):
    """A network with learned weights, and their check. `save` also writes its two tables."""

    def summary(self) -> dict[str, Any]:
        """What `--json` prints and network.json holds. The check is under `learned`."""
        return copy.deepcopy(stored.manifest_of(prepared_of(self)))

    def weights(self) -> DataFrame:
        """(src, dst, weight) for every arc."""
        return stored.learned_tables(prepared_of(self))["weights"]

    def acceptance(self) -> DataFrame:
        """(node, probability): each person's recent rate of taking part, for `acceptance=`."""
        return stored.learned_tables(prepared_of(self))["acceptance"]

    def plot(self) -> "Figure":
        """Forecast against real spread, as a matplotlib figure."""
        from icm_spark.report import charts

        return charts.plot(self.summary())

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page that needs no network."""
        from icm_spark.report import page

        prepared = prepared_of(self)
        place = OutputOptions(), os.fspath(path), paths_among(prepared.options), None
        Destination(prepared.spark, *place).write_report(page.render(self.summary()).encode())

    def _repr_html_(self) -> str:
        from icm_spark.report import page

        return page.fragment(self.summary())
