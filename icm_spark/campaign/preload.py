"""Loads the slow libraries ahead of the work, in a Spark that we start ourselves.

The driver does so while the JVM starts. The workers' daemon does so once, before it forks them.
"""

import importlib

import pyarrow as pa

from icm_spark.network.shards import numbering


def preload(*modules: str) -> None:
    """Import the `modules`, and load a first kernel, which makes numba set itself up."""
    for module in ("pandas", *modules):  # PySpark imports pandas at its first job
        importlib.import_module(module)
    numbering.Distinct(0).add(pa.array([1, 2]))
