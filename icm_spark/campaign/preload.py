"""Loads the slow libraries ahead of the work, in a Spark that we start ourselves.

The driver does so while the JVM starts. The workers' daemon does so once, before it forks them.
"""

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
