"""Lets the JVM and its Pythons talk over Unix sockets, which Spark can do from 4.1 on.

Over TCP each small job takes about half as long again.
"""

import atexit
import shutil
import sys
import tempfile
from functools import cache

_LONGEST_FOLDER = 60
"""A socket's path has about a hundred bytes at most, and Spark's name for it takes the rest."""


@cache
def settings() -> dict[str, str]:
    """Spark asks for no secret on such a socket, so they go in a folder closed to other users."""
    if sys.platform != "linux":
        return {}
    folder = tempfile.mkdtemp(prefix="icm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    if len(folder.encode()) > _LONGEST_FOLDER:
        return {}
    return {
        "spark.python.unix.domain.socket.enabled": "true",
        "spark.python.unix.domain.socket.dir": folder,
    }
