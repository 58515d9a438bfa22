"""Open-address tables of ids. A text id stands in them as a 64-bit hash of its bytes."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from icm_spark.kernels.bits import INCREMENT, mix
from icm_spark.kernels.graph import Array
from icm_spark.kernels.jit import kernel, prefetch

_AHEAD = 16


@intrinsic
def _load_word(_context: Any, data: Any, _index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        address = builder.gep(context.make_array(data)(context, builder, args[0]).data, [args[1]])
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(data, types.int64), generate


_word: Any = _load_word
"""_word(data, index): the eight bytes from `index` on."""


def new_table(keys: int) -> Array:
    """Room for that many keys. A slot is (key, place + 1), or zeros while it is free."""
    return np.zeros((keys + keys // 2 + 2, 2), np.int64)


@kernel
def _slot(key: int, size: int) -> Any:
    return np.int64((mix(np.uint64(key)) >> np.uint64(32)) * np.uint64(size) >> np.uint64(32))


@kernel
def look_up(table: Array, wanted: Array, places: Array, known: Array, count: int) -> int:
    """Set `places` to where the wanted keys stand among the first `count` of `known`.

    A new key joins them, and the new count is returned. If `known` is empty its place is -1.
    """
    size = len(table)
    for index in range(len(wanted)):
        prefetch(table, 2 * _slot(wanted[min(index + _AHEAD, len(wanted) - 1)], size))
        key = wanted[index]
        slot = _slot(key, size)
        while table[slot, 1] and table[slot, 0] != key:
            slot = slot + 1 if slot + 1 < size else 0
        if not table[slot, 1] and len(known):
            known[count] = table[slot, 0] = key
            count += 1
            table[slot, 1] = count
        places[index] = table[slot, 1] - 1
    return count


@kernel
def hash_texts(ends: Array, data: Array, salt: int) -> Array:
    """A key for each text, where text i is data[ends[i]:ends[i + 1]]."""
    keys = np.empty(len(ends) - 1, np.int64)
    for index in range(len(keys)):
        first, stop = ends[index], ends[index + 1]
        state = mix(np.uint64(salt) * INCREMENT + np.uint64(stop - first))
        while first + 8 <= stop:
            state = mix(state ^ _word(data, first)) + INCREMENT
            first += 8
        tail = np.uint64(0)
        for place in range(first, stop):
            tail = tail << np.uint64(8) | np.uint64(data[place])
        keys[index] = np.int64(mix(state ^ tail))
    return keys


@kernel
def keep_texts(
    ends: Array, data: Array, places: Array, count: int, kept_ends: Array, kept_data: Array
) -> bool:
    """Append the texts whose places are new, from `count` on.

    Returns False if an older place holds another text, which means that two hashes collide.
    """
    last, differs = len(places) - 1, np.uint64(0)
    for index in range(len(places)):
        prefetch(kept_ends, np.int64(places[min(index + 2 * _AHEAD, last)]))
        prefetch(kept_data, kept_ends[min(places[min(index + _AHEAD, last)], count)])
        first, size = ends[index], ends[index + 1] - ends[index]
        place = places[index]
        kept = kept_ends[place]
        if place == count:
            for offset in range(size):
                kept_data[kept + offset] = data[first + offset]
            count += 1
            kept_ends[count] = kept + size
        elif kept_ends[place + 1] - kept != size:
            return False
        elif size >= 8:
            for offset in range(0, size - 8, 8):
                differs |= _word(data, first + offset) ^ _word(kept_data, kept + offset)
            differs |= _word(data, first + size - 8) ^ _word(kept_data, kept + size - 8)
        else:
            for offset in range(size):
                differs |= np.uint64(data[first + offset] ^ kept_data[kept + offset])
    return not differs
