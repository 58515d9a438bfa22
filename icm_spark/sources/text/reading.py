"""Reads delimited text and JSON Lines: guesses from a sample, then parses every line."""

from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from icm_spark.sources.columns import Request
from icm_spark.sources.frames import Rows, apply_where, goes_both_ways, no_rows, numbered_nodes
from icm_spark.sources.text import charset
from icm_spark.sources.text.batches import row_columns
from icm_spark.sources.text.lines import ROW, LocalLines, SparkLines, empty_frame
from icm_spark.sources.text.parse import Layout
from icm_spark.sources.text.preamble import Totals
from icm_spark.sources.text.sniff import SAMPLE_LINES, column_name, decode_and_sniff, sniff

Lines = SparkLines | LocalLines
Samples = dict[str, list[bytes]]


def sample_size(request: Request) -> int:
    return SAMPLE_LINES + (request.options.skip_rows or 0)


def read_text(lines: Lines, samples: Samples, request: Request) -> Rows:
    """`samples` holds the first lines of the first files."""
    size = sample_size(request)
    if wide := charset.wide_encoding(next(iter(samples.values()), [b""])[0], request):
        lines = lines.again(wide, True)
        samples = lines.sample(size)
    together = [line for sample in samples.values() for line in sample]

    def totals(path: str, layout: Layout) -> Totals:
        largest = F.expr("max(greatest(try_cast(src AS bigint), try_cast(dst AS bigint)))")
        return Totals(*lines.parse(layout, {}, path).agg(F.count("*"), largest).collect()[0])

    guessing = sniff if wide else partial(decode_and_sniff, others=together)
    for path, sample in samples.items():
        cut = len(together) == size and path == list(samples)[-1]
        measure = partial(totals, path) if cut else None
        if guess := guessing(sample, request=request, totals=measure, several=lines.several):
            break
    else:
        return no_rows(lines.spark, request, "empty")
    layout = guess.layout
    if guess.multiline or request.options.multiline:
        lines = lines.again(wide, True)
    heads = lines.heads(layout) if lines.several and layout.names and layout.separator else {}
    frame = _filter(lines.parse(layout, heads), lines, layout)
    values = [F.col(role) for role in request.ids]
    if layout.number is not None:
        values.append(F.col("number"))
    more = [F.col(f"extra{extra}") for extra in guess.more]
    texts = (value.cast("string") for value in (*values, *more))
    shown = F.coalesce("shown", F.concat_ws(", ", *texts))
    if layout.number is not None:
        values[-1] = values[-1].alias(request.output)
    if guess.kind is not None:
        values.append(goes_both_ways(F.col(f"extra{guess.kind}")))
    values += [column.alias(wanted.role) for column, wanted in zip(more, request.more, strict=True)]
    frame = frame.select(*values, shown.alias("shown"), "problem")
    notes = ", ".join([f"{wide or layout.encoding} text", *guess.notes])
    declared = layout.declared
    rows = Rows(
        frame, notes, guess.untyped, undirected=declared.undirected, bipartite=declared.bipartite
    )
    if not guess.size:
        return rows
    nodes = (
        None if request.options.bipartite else numbered_nodes(lines.spark, 1, max(guess.size[:2]))
    )
    return replace(
        rows, extra_nodes=nodes, promised=None if request.options.where else guess.size[2]
    )


def _filter(parsed: DataFrame, lines: Lines, layout: Layout) -> DataFrame:
    """Apply --where under the file's own column names. A line that is no row at all stays."""
    if not lines.where:
        return parsed
    names: dict[str, str] = {}
    for extra, (index, _) in enumerate(layout.extras):  # the first is typed for --where
        names.setdefault(column_name(layout, index), f"extra{extra}")
    names |= {field.name: f"part{i}" for i, field in enumerate(lines.partitions)}
    row = F.struct(*(name for name, _ in row_columns(layout))).alias(ROW)
    frame = parsed.select(row, *(F.col(ours).alias(name) for name, ours in names.items()))
    known = [column_name(layout, index) for index in range(layout.width)] + [*lines.partition_names]
    apply_where(empty_frame(frame.sparkSession, frame.schema.fields[1:]), lines.where, known)
    unsplit = F.col(f"{ROW}.problem").isNotNull() & F.col(f"{ROW}.{layout.request.ids[0]}").isNull()
    kept = apply_where(frame, lines.where, known, unsplit)
    return kept.select(f"{ROW}.*")
