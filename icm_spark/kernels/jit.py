"""The decorator that compiles kernels, and a hint for the processor's cache."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.cpu import CPUTargetOptions
from numba.extending import intrinsic


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _KernelCache(FunctionCache):
    """A cache that goes stale when any file of this folder changes.

    numba looks only at a kernel's own file, although the machine code also holds the kernels that
    it calls and the constants that it imports. So every kernel must live in this folder.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        index: Any = self._cache_file
        index._source_stamp = index._source_stamp, _sources_digest()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, and keep the machine code on disk where that is possible.

    `njit(cache=True)` fails when no cache folder is writable, and so can a module inside a zip.
    There the kernel is compiled once per process instead, as it is if numba's cache has changed.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if os.path.isfile(function.__code__.co_filename) and hasattr(compiled, "enable_caching"):
        with contextlib.suppress(RuntimeError, OSError, AttributeError):
            compiled._cache = _KernelCache(function)
    return compiled


def lean(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so need not count references to the arrays it passes.

    That is two fifths of the time of a small reverse set. The option is not a public one.
    """
    return kernel(function, **({"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}))


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel that is compiled into its callers, since a call counts references to each array."""
    return numba.njit(inline="always")(function)


@intrinsic
def _prefetch(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        flags = [cgutils.int32_t(flag) for flag in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(hint, [address, *flags])
        return context.get_dummy_value()

    return numba.types.void(array, numba.types.int64), generate


prefetch: Any = _prefetch
"""prefetch(array, index) starts loading an element. An index out of range does no harm."""
