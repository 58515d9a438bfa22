"""The driver preloads while the JVM starts, and the daemon before it forks the workers."""

import gc
import importlib

import pyarrow as pa


def preload(*modules: str) -> None:
    """Import the `modules`, and load a first kernel, which makes numba set itself up."""
    gc.disable()  # imports make many objects that live to the end, and hardly any garbage
    try:
        for module in ("pandas", *modules):  # PySpark imports pandas at its first job
            importlib.import_module(module)
        from icm_spark.network.shards.numbering import Distinct

        Distinct(0).add(pa.array([1]))
        gc.freeze()
    finally:
        gc.enable()
