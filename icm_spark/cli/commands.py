"""What each command does with its checked options."""

import contextlib
import glob
import itertools
import json
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from icm_spark import api
from icm_spark import options as o
from icm_spark.cli import console, tables
from icm_spark.cli.demo import demo_edges
from icm_spark.cli.interrupts import stop_on_signals
from icm_spark.errors import InputError, SetupError, flag
from icm_spark.execution import session
from icm_spark.execution.redact import redact
from icm_spark.execution.runner import SparkRunner
from icm_spark.network.lists import check_list
from icm_spark.network.network import Network, prepared_of
from icm_spark.network.opening import features
from icm_spark.network.stored import MANIFEST, manifest_of
from icm_spark.options import paths_among
from icm_spark.outputs import folders
from icm_spark.outputs.destination import Destination, check_report
from icm_spark.results import Comparison, Result, Selection, columns_of
from icm_spark.sources.lakes import NeedsJars

log = logging.getLogger("icm_spark")

_LIGHT_BYTES = 16 << 20
_LIGHT_FILES = 200


def execute(command: str, values: dict[str, Any], *, as_json: bool) -> int:
    """Run a command, and print its summary. Returns 3 if --min-ratio was not reached, else 0."""
    if command == "demo":
        command, values = "select", {**values, "edges": demo_edges(), "k": 10}
    paths = [*paths_among(values), values.get("output"), values.get("checkpoint")]
    needs = features(values.get("edges"), o.GraphOptions.take(values), *paths, values.get("report"))
    needs |= {"hive"} if values.get("output_table") else set()
    needs |= {"command", "light"} if _is_light(command, values) else {"command"}
    ours = session.running_session() is None
    embedded = ours and not session.is_submitted() and not values.get("remote")
    embedded = embedded and "SPARK_REMOTE" not in os.environ
    _check(command, values, local=embedded and not session.has_site_settings())
    with console.progress():
        try:
            with _spark(values, needs, ours, embedded) as spark:
                summary = _work(spark, command, values)
        except NeedsJars as error:
            if not embedded or error.feature in needs:
                raise
            log.info("Starting Spark again, with the jars for %s", error.feature)
            with _spark(values, needs | {error.feature}, ours, embedded) as spark:
                summary = _work(spark, command, values)
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        tables.show(summary)
    return 3 if (summary.get("certificate") or {}).get("shortfall") else 0


def _is_light(command: str, values: dict[str, Any]) -> bool:
    """Whether the JVM will handle few rows: the edges are few, or are arrays already."""
    if values.get("network"):
        sampled = command != "compare" and values.get("algorithm") in (None, *o.SAMPLED)
        return sampled and not values.get("reach")
    edges = values.get("edges")
    if not isinstance(edges, str):
        return edges is not None
    path = Path(edges).expanduser()
    files = list(itertools.islice(path.rglob("*"), _LIGHT_FILES + 1)) if path.is_dir() else [path]
    with contextlib.suppress(OSError):
        return len(files) <= _LIGHT_FILES and sum(f.stat().st_size for f in files) < _LIGHT_BYTES
    return False


def _check(command: str, values: dict[str, Any], *, local: bool) -> None:
    """What can be refused before Spark starts."""
    sources = [flag(name) for name in ("edges", "table", "network") if values.get(name) is not None]
    if len(sources) != 1:
        found = f", not {' and '.join(sources)}" if sources else ""
        raise InputError(f"Give the graph with one of --edges, --table or --network{found}.")
    fixed = [flag(name) for name in o.GraphOptions.take(values).given() if name != "staging_dir"]
    if values.get("network") and fixed:
        raise InputError(
            f"{', '.join(fixed)} cannot change a --network. Give it to prepare instead."
        )
    if command == "evaluate" and values.get("seeds") is None:
        raise InputError(
            "evaluate needs --seeds: a file with one id a line, or an output of select."
        )
    if not values.get("output") and (command == "prepare" or values.get("reach")):
        raise InputError(f"{'--reach' if values.get('reach') else command} needs --output DIR.")
    if values.get("reach") and o.ModelOptions.take(values).eval_samples == 0:
        raise InputError("--reach needs --eval-samples of at least 1.")
    if values.get("report"):
        check_report(values["report"], paths_among(values), on_disk=local)
    for path in paths_among(values) if local else []:
        # Braces are Hadoop's own glob syntax, and a colon marks a URI: Spark checks those.
        place = os.path.expanduser(path)
        if not set(path) & set(":{") and not os.path.exists(place) and not glob.glob(place):
            raise InputError(f"{path} does not exist: no such file or folder. Check the path.")


@contextlib.contextmanager
def _spark(
    values: dict[str, Any], needs: set[str], ours: bool, embedded: bool
) -> Iterator[SparkSession]:
    if ours:
        log.info("Starting Spark")
    elif values.get("master") or values.get("remote"):
        log.warning("A Spark session is already running, so --master and --remote are ignored")
    spark = session.open_session(values.get("master"), values.get("remote"), needs)
    stopping = ours and "DATABRICKS_RUNTIME_VERSION" not in os.environ
    if stopping:
        session.claim(spark)
    done = False
    try:
        with stop_on_signals():
            yield spark
        done = True
    except (InputError, SetupError) as error:
        error.args = (redact(str(error), spark),)
        raise
    except Exception as error:
        # The session knows which values are secret, and it is about to stop.
        message = redact(str(error), spark)
        if message != str(error):
            raise RuntimeError(message) from None
        raise
    finally:
        with contextlib.suppress(Exception):  # after Ctrl-C the JVM may be gone already
            if embedded:
                session.stop_embedded(spark, done=done)
            elif stopping:
                spark.stop()


def _work(spark: SparkSession, command: str, values: dict[str, Any]) -> dict[str, Any]:
    places, inputs = o.OutputOptions.take(values), paths_among(values)
    if command == "prepare":
        folder, overwrite = values["output"], places.overwrite
        folders.check_output(
            spark, folder, overwrite=overwrite, inputs=inputs, summary_name=MANIFEST
        )
        with _network(spark, values) as network:
            network.save(folder, overwrite=overwrite)
            return manifest_of(prepared_of(network))

    kind = Comparison if command == "compare" else Selection
    columns = list(columns_of(kind, o.ExplainOptions.take(values).explain))
    destination = Destination(spark, places, values.get("report"), inputs, values.get("table"))
    destination.check(columns, ["groups"] if values.get("groups") else [])
    terms = o.ModelOptions.take(values)
    for option, source in (("acceptance", terms.acceptance), ("groups", terms.groups)):
        if isinstance(source, str):
            check_list(SparkRunner(spark), option, source)
    with _network(spark, values) as network:
        result: Result
        if command == "select":
            result = api.select_seeds(network, **o.SelectOptions.take(values).given())
        elif command == "compare":
            result = api.compare(network, **o.CompareOptions.take(values).given())
        else:
            result = api.evaluate(
                network, values["seeds"], **o.EvaluateOptions.take(values).given()
            )
        if places.output or places.output_table:
            result.write(reach=o.ReachOptions.take(values).reach, **places.given())
        if values.get("report"):
            result.report(values["report"])
        return result.summary()


def _network(spark: SparkSession, values: dict[str, Any]) -> Network:
    options = o.GraphOptions.take(values).given()
    if values.get("network"):
        return Network.load(values["network"], spark, **options)
    return Network.from_edges(values.get("edges"), spark, **options)
