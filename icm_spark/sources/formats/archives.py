"""Takes the one graph out of a zip or a tar. It all happens in memory: nothing is written."""

import bz2
import gzip
import io
import itertools
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from icm_spark import limits
from icm_spark.errors import InputError
from icm_spark.sources.formats.kinds import require_size

DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f": gzip.open, b"B": bz2.open, b"\xfd": lzma.open}
_PAPERS = re.compile(
    r"(?:^|/)(?:_|\.(?!\.?/)|readme|licen[cs]e|copying|citation|changelog|(?:meta|ent|rel)\.)"
    r"|\.(?:md|rst|html?|pdf|bib|png|jpe?g|svg|ya?ml)$"
)
_ABOUT_NODES = re.compile(r"(?:node|vert|label|feature|target|attribute)[^/]*$")
_ABOUT_EDGES = re.compile(r"(?:edge|link|arc|out\.)[^/]*$")


def decompress(content: bytes) -> bytes:
    """gzip, bzip2 or xz."""
    try:
        with _OPENERS[content[:1]](io.BytesIO(content)) as stream:
            return _read(stream)
    except EOFError:
        raise InputError(
            "The file is truncated: its compressed data ends early. Download or copy it again."
        ) from None
    except InputError:
        raise
    except (*DAMAGE, KeyError) as error:
        raise _damaged(error) from None


def unpack(content: bytes, kind: str, *, edges: bool = True) -> tuple[str, bytes]:
    """The name and content of the member that holds the `edges`, or else the list of nodes."""
    try:
        if kind == "zip":
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                files = [item for item in archive.infolist() if not item.is_dir()]
                chosen = files[_choose([item.filename for item in files], edges)]
                require_size(chosen.file_size, limits.MAX_UNPACKED_BYTES, "The unpacked file")
                return chosen.filename, _read(archive.open(chosen))
        with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as tar:
            members = list(itertools.islice(tar, limits.MAX_MEMBERS + 1))
            _check_count(len(members))
            members = [item for item in members if item.isreg()]  # no link is followed
            member = members[_choose([item.name for item in members], edges)]
            require_size(member.size, limits.MAX_UNPACKED_BYTES, "The unpacked file")
            return member.name, _read(tar.extractfile(member) or io.BytesIO())
    except InputError:
        raise
    except (*DAMAGE, tarfile.TarError, RuntimeError, OverflowError) as error:
        raise _damaged(error) from None


def is_workbook(content: bytes) -> bool:
    """Whether a zip is an Excel workbook, which must unpack within the limit."""
    try:
        items = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (*DAMAGE, RuntimeError) as error:
        raise _damaged(error) from None
    if not any(item.filename == "xl/workbook.xml" for item in items):
        return False
    size = sum(item.file_size for item in items)
    require_size(size, limits.MAX_DOCUMENT_BYTES, "The unpacked workbook")
    return True


def _choose(names: list[str], edges: bool) -> int:
    _check_count(len(names))
    plain = [name.lower().removeprefix("./") for name in names]
    found = [index for index, name in enumerate(plain) if not _PAPERS.search(name)]
    about_edges = [index for index in found if _ABOUT_EDGES.search(plain[index])]
    if not edges and len(found) > 1:
        found = [index for index in found if index not in about_edges]
    elif about_edges:
        found = [i for i in found if i in about_edges or not _ABOUT_NODES.search(plain[i])]
    if len(found) != 1:
        shown = ", ".join(repr(names[index][:80]) for index in found[:5]) or "no data file"
        raise InputError(
            f"The archive must hold one {'graph' if edges else 'list'}, and it holds {shown}. "
            "Unpack it, and give the file or folder."
        )
    return found[0]


def _check_count(members: int) -> None:
    if members > limits.MAX_MEMBERS:
        raise InputError(f"The archive has over {limits.MAX_MEMBERS:,} members. Unpack it.")


def _read(stream: IO[bytes]) -> bytes:
    """What a member says of its own size may be false."""
    content = stream.read(limits.MAX_UNPACKED_BYTES + 1)
    require_size(len(content), limits.MAX_UNPACKED_BYTES, "The unpacked file")
    return content


def _damaged(error: Exception) -> InputError:
    return InputError(
        f"The archive is truncated, corrupt or encrypted ({str(error)[:100]}). Fetch it again, or "
        "unpack it."
    )
