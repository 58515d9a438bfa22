"""Options that make an embedded JVM start sooner.

Most of Spark's start goes in loading classes. So a command lists the classes that it loads, a
background process then packs them into an archive, and later JVMs map that. It is the second
command that does so: a container that lives for one run would pay for nothing.
"""

import contextlib
import hashlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import pyspark

from icm_spark.execution.jars import cache_folder

LIGHT = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=256m -XX:MetaspaceSize=256m"
    " -XX:+IgnoreUnrecognizedVMOptions -XX:+UnlockDiagnosticVMOptions"
    " -XX:-BytecodeVerificationRemote"
)
"""For a JVM that handles few rows. Its optimizing compiler would cost more than it saves, and
verifying Spark's own classes takes a second."""
_JAVA_OPTIONS = (
    "JAVA_TOOL_OPTIONS",
    "JDK_JAVA_OPTIONS",
    "_JAVA_OPTIONS",
    "SPARK_SUBMIT_OPTS",
    "PYSPARK_SUBMIT_ARGS",
)
_RETRY_SECONDS = 7 * 24 * 3600


def java() -> str | None:
    """The program that Spark will start."""
    home = os.environ.get("JAVA_HOME")
    return shutil.which("java", path=os.path.join(home, "bin") if home else None)


def names_a_collector() -> bool:
    """Whether the user may have chosen a garbage collector. Given two, a JVM does not start."""
    return any("GC" in os.environ.get(name, "") for name in _JAVA_OPTIONS)


class ClassArchive:
    """The archive for this Java and this PySpark. A JVM ignores one that does not fit it."""

    def __init__(self) -> None:
        places = os.path.realpath(java() or ""), Path(pyspark.__file__).with_name("jars")
        stamp = [(str(place), os.path.getmtime(place)) for place in places]
        name = hashlib.sha256(repr(stamp).encode()).hexdigest()[:16]
        self._archive = cache_folder().with_name("classes") / f"{name}.jsa"
        self._listing = self._archive.with_suffix(f".{os.getpid()}.txt")
        self._due = self._archive.with_suffix(".due")  # its time says when to try next
        self._archive.parent.mkdir(parents=True, exist_ok=True)

    def options(self, *, listing: bool) -> str:
        """Use the archive, or with `listing` prepare to make one."""
        if self._archive.exists():
            return f'"-XX:SharedArchiveFile={self._archive}" -Xlog:cds=off -Xlog:class+path=off'
        with contextlib.suppress(OSError):
            if listing and not self._due.exists():
                self._due.touch()
            elif listing and self._due.stat().st_mtime < time.time():
                self._listing.touch()
                return f'"-XX:DumpLoadedClassList={self._listing}"'
        return ""

    def class_path(self, spark: Any) -> str | None:
        """What `pack` needs, if this session's JVM is listing its classes."""
        return spark._jvm.System.getProperty("java.class.path") if self._listing.exists() else None

    def pack(self, class_path: str) -> None:
        """Start packing the classes of a JVM that has ended."""
        with contextlib.suppress(OSError):
            if self._due.stat().st_mtime > time.time():
                return  # another command got there first
            os.utime(self._due, (time.time() + _RETRY_SECONDS,) * 2)
            for stale in sorted(self._archive.parent.glob("*.jsa"), key=os.path.getmtime)[:-1]:
                stale.unlink()
                stale.with_suffix(".due").unlink(missing_ok=True)
            listing = self._listing.rename(self._archive.with_suffix(".txt"))
            script = (
                'nice "$0" -Xshare:dump -XX:SharedClassListFile="$1" -XX:SharedArchiveFile="$2~" '
                '-cp "$3" && mv -f "$2~" "$2"; rm -f "$1" "$2~"'
            )
            command = [
                "sh",
                "-c",
                script,
                java() or "",
                str(listing),
                str(self._archive),
                class_path,
            ]
            quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            subprocess.Popen(command, start_new_session=True, cwd=listing.parent, **quiet)

    def discard_listing(self) -> None:
        with contextlib.suppress(OSError):
            self._listing.unlink()


def class_archive() -> ClassArchive | None:
    """None where it is turned off, or has nowhere to be kept."""
    if os.environ.get("ICM_SPARK_NO_CLASS_ARCHIVE") or sys.platform == "win32":
        return None
    with contextlib.suppress(OSError):
        return ClassArchive()
    return None
