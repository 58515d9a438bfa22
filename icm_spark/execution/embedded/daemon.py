"""Starts the Python workers of an embedded session, or has the `standby` process do so."""

import contextlib
import importlib
import json
import os
import select
import signal
import socket
import sys
from typing import Any

ADDRESS = "ICM_SPARK_STANDBY"
_STREAMS = [0, 1, 2]


def serve() -> None:
    """Spark's own daemon.

    Spark puts pyspark.zip first on a worker's path, and Python cannot keep the bytecode of what it
    imports from a zip. The same PySpark is installed here, so the workers take that.
    """
    sys.path[:] = [entry for entry in sys.path if not entry.endswith(("pyspark.zip", ".jar"))]

    from pyspark import daemon

    from icm_spark.execution.embedded.quiet import ignore_pandas_warning

    work = daemon.worker

    def worker(*arguments: Any) -> int:
        """A task that fails in the JVM closes its worker's pipe, and reports its own error."""
        try:
            return work(*arguments)
        except (BrokenPipeError, ConnectionResetError, EOFError):
            return 1

    ignore_pandas_warning()
    daemon.worker = worker  # type: ignore[assignment]
    daemon.manager()


def hand_over(address: str) -> bool:
    """Give the standby this process's streams and settings, and wait while it serves."""
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as line:
        line.connect(address)
        socket.send_fds(line, [b"."], _STREAMS)
        line.sendall(json.dumps([dict(os.environ), sys.argv, sys.path]).encode() + b"\n")
        if line.recv(1):
            line.recv(1)
            return True
    return False


def stand_by(listener: socket.socket, module: str, parts: list[str]) -> None:
    """Precompile, and then fork a daemon for each that hands over, until standard input closes."""
    importlib.import_module(module).precompile(parts)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        with listener.accept()[0] as line:
            if os.fork():
                continue
            listener.close()
            for ours, theirs in zip(_STREAMS, socket.recv_fds(line, 1, 3)[1], strict=True):
                os.dup2(theirs, ours)
                os.close(theirs)
            variables, sys.argv[:], sys.path[:] = json.loads(line.makefile("rb").readline())
            os.environ.clear()
            os.environ.update(variables)
            line.sendall(b".")
            return serve()


if __name__ == "__main__":
    if sys.argv[1:2] == ["--standby"]:
        stand_by(socket.socket(fileno=int(sys.argv[2])), sys.argv[3], sys.argv[4:])
    elif not (ADDRESS in os.environ and hand_over(os.environ[ADDRESS])):
        serve()
