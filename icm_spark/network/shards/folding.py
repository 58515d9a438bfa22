"""Ids that differ only by letter case or Unicode form."""

import logging
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from icm_spark.errors import count
from icm_spark.kernels.graph import Array

log = logging.getLogger("icm_spark")


def folded(ids: pa.Array) -> pa.Array:
    """One spelling for all the lookalikes of each id."""
    plain = pc.ascii_lower(ids)
    other = pc.invert(pc.string_is_ascii(ids))
    texts = [_fold(text) for text in ids.filter(other).to_pylist()]
    return pc.replace_with_mask(plain, other, pa.array(texts, ids.type)) if texts else plain


def fold_or_warn(ids: pa.Array, table: Array, join: bool) -> pa.Array:
    """Warn of lookalikes among the sorted ids, or join each group under its first spelling.

    `table` leads from an id's key to its number plus one, and is renumbered in place.
    """
    if pa.types.is_integer(ids.type) or (plain := folded(ids)).equals(ids):
        return ids
    group = plain.dictionary_encode().indices.to_numpy()  # numbered in order of first spelling
    first = np.diff(np.maximum.accumulate(group), prepend=-1) > 0
    if first.all():
        return ids
    kept, later = ids.filter(first), np.flatnonzero(~first)
    pair = kept[group[later[0]]].as_py(), ids[later[0]].as_py()
    shown = " and ".join(
        map(ascii if len({unicodedata.normalize("NFC", t) for t in pair}) == 1 else repr, pair)
    )
    if not join:
        log.warning(
            "%s from another only by letter case or Unicode form, such as %s. They are kept apart; "
            "--fold-ids joins them.",
            f"{count(len(later), 'id')} differ{'s' * (len(later) == 1)}",
            shown,
        )
        return ids
    log.info("Joined %s to a lookalike, such as %s", count(len(later), "id"), shown)
    table[:, 1] = np.concatenate(([0], group + 1))[table[:, 1]]
    return kept


def _fold(text: str) -> str:
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).casefold())
