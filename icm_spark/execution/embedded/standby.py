"""A Python process that gets ready to be the workers while the JVM starts.

Spark starts Python only for its first job, and each worker then imports its libraries and loads or
compiles its kernels. The standby has done that once by then, and the workers are forked from it.
If it fails, they start in the usual way.
"""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence

from icm_spark.execution.embedded import daemon
from icm_spark.execution.session import package_root


@contextlib.contextmanager
def standing_by(module: str, parts: Sequence[str]) -> Iterator[None]:
    """For a JVM that starts inside. The standby first calls `module.precompile(parts)`."""
    with contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as listener:
            folder = tempfile.mkdtemp(prefix="icm-spark-")  # only its owner may enter
            undo.callback(shutil.rmtree, folder, ignore_errors=True)
            listener.bind(address := os.path.join(folder, "standby"))
            listener.listen()
            paths = filter(None, [package_root(), os.environ.get("PYTHONPATH")])
            as_spark_sets = {"PYTHONHASHSEED": "0", "OMP_NUM_THREADS": "1"}
            own = {"PYTHONPATH": os.pathsep.join(paths), "TMPDIR": folder}
            number = listener.fileno()
            process = subprocess.Popen(
                [sys.executable, "-m", daemon.__name__, "--standby", str(number), module, *parts],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=None if os.environ.get("ICM_SPARK_DEBUG") else subprocess.DEVNULL,
                pass_fds=[number],
                env=as_spark_sets | os.environ | own,
                start_new_session=True,
            )
            undo.enter_context(process)
            undo.callback(_end, process.pid)
            os.environ[daemon.ADDRESS] = address
            undo.callback(os.environ.pop, daemon.ADDRESS)
        yield


def _end(standby: int) -> None:
    """With any helper that it has forked to compile. The daemons have groups of their own."""
    with contextlib.suppress(OSError):
        os.killpg(standby, signal.SIGKILL)
