"""Lets the JVM and its Pythons talk over Unix sockets, which Spark can do from 4.1 on.

Over TCP each small job takes about half as long again.
"""

import atexit
import shutil
import sys
import tempfile
from collections.abc import Collection
from functools import cache

_ENABLED = "spark.python.unix.domain.socket.enabled"
_FOLDER = "spark.python.unix.domain.socket.dir"
_LONGEST_FOLDER = 60
"""A socket's path has about a hundred bytes at most, and Spark's name for it takes the rest."""


def settings(configured: Collection[str]) -> dict[str, str]:
    """Spark asks for no secret on such a socket, so they go in a folder closed to other users.

    A user who has `configured` either setting is left to decide on both.
    """
    if sys.platform != "linux" or _ENABLED in configured or _FOLDER in configured:
        return {}
    folder = _private_folder()
    return {_ENABLED: "true", _FOLDER: folder} if len(folder.encode()) <= _LONGEST_FOLDER else {}


@cache
def _private_folder() -> str:
    folder = tempfile.mkdtemp(prefix="icm-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
