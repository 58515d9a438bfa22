"""Runs SUBSIM (qtguo/subsim), which its user has built. It has IC and λ = 0 only, on one core."""

import re
import resource
import subprocess
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
from pyarrow import csv

from bench.graphs import Plain
from bench.setting import K, timed

_SECONDS = 240
_BYTES = 12 << 30


class Run(NamedTuple):
    epsilon: float
    seeds: list[int]
    """None are given if ε is out of its reach, or of its caps on time and memory."""
    seconds: float
    """By its own clock, with the graph loaded."""
    from_file: float
    """From a text file of clean, numbered edges: its formatting step, loading and choosing."""


class Subsim:
    def __init__(self, binary: Path, graph: Plain, folder: Path) -> None:
        self._binary, self._ids, self._folder = binary, graph.ids, folder
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / "edges").open("wb") as file:
            file.write(f"{len(graph.ids)} {len(graph.source)}\n".encode())
            spaced = csv.WriteOptions(include_header=False, delimiter=" ")
            csv.write_csv(pa.table([graph.source, graph.target], ["u", "v"]), file, spaced)
        self._formatting = self._call("-func=format", "-pdist=wc")[1]

    def run(self, epsilon: float) -> Run:
        flags = "-func=im", f"-seedsize={K}", f"-eps={epsilon}", "-outpath=out"
        try:
            said, seconds = self._call(*flags)
        except subprocess.SubprocessError:
            return Run(epsilon, [], 0, 0)
        (found,) = (self._folder / "out" / "seed").iterdir()
        seeds = self._ids[[int(node) for node in found.read_text().split()]].tolist()
        own = float(re.findall(r"Time \(sec\): (\S+)", said)[-1])
        return Run(epsilon, seeds, own, self._formatting + seconds)

    def _call(self, *flags: str) -> tuple[str, float]:
        command = [str(self._binary), "-dir=.", "-gname=edges", *flags]
        cap = partial(resource.setrlimit, resource.RLIMIT_AS, (_BYTES, _BYTES))
        how = {"cwd": self._folder, "text": True, "timeout": _SECONDS, "preexec_fn": cap}
        return timed(lambda: subprocess.check_output(command, **how))
