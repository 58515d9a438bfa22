"""The shards hold the same graph, however the rows are split and wherever they are staged."""

import hashlib
import random
import shutil
from types import SimpleNamespace

import numpy as np
import oracle
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from networks import answer, arcs_in, network_of
from pyspark.sql import functions as F

from icm_spark import InputError, Network, select_seeds
from icm_spark.execution.files import open_files
from icm_spark.network.network import prepared_of
from icm_spark.network.shards import building, numbering, stages

IDS = {
    "long": lambda node: (node * 0x9E3779B97F4A7C15) % (1 << 64) - (1 << 63),
    "string": lambda node: str(node) if node % 8 else f"née-{'x' * (node % 23)}{node}",
}
SCHEMES = [
    ({}, {"each": 1.0, "normalize": True}),
    ({"weights": 0.3}, {"each": 0.3}),
    ({"weights": 0.1, "normalize_weights": True}, {"each": 0.1, "normalize": True}),
    ({"merge_edges": "max"}, {}),
    ({"merge_edges": "noisy-or"}, {"merge": "noisy-or"}),
    ({"merge_edges": "sum", "normalize_weights": True}, {"merge": "sum", "normalize": True}),
]
FEW = {"samples": 300, "eval_samples": 64, "algorithm": "ris"}


def random_rows(seed, kind, size):
    chance, nodes = random.Random(seed), size // 4 + 2
    ends = ([IDS[kind](int(nodes * chance.random() ** 2)) for _ in "ab"] for _ in range(size))
    return [(*pair, chance.choice([0.0, chance.random()])) for pair in ends] + [
        (IDS[kind](0),) * 2 + (1.0,)
    ]


def released_digest(ids, arcs):
    """How release 0.1.0 named its arrays: the ids, and the out-arcs as compressed rows."""
    number = {node: place for place, node in enumerate(ids.to_pylist())}
    rows = sorted((number[src], number[dst], weight) for (src, dst), weight in arcs.items())
    source, target, weight = np.array(rows).reshape(-1, 3).T
    start = np.searchsorted(source, np.arange(len(ids) + 1))
    content = hashlib.sha256()
    for array in (numbering.encode_ids(ids), start, target.astype(np.int32), weight):
        content.update(f"{array.dtype.str}{array.shape}".encode() + array.tobytes())
    return content.hexdigest()[:32]


@settings(max_examples=24, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from([300, 40, 1]),
    kind=st.sampled_from(list(IDS)),
    scheme=st.sampled_from(SCHEMES),
    undirected=st.booleans(),
    partitions=st.sampled_from([3, 7, 1]),
    shard_arcs=st.sampled_from([16, 100, 1 << 23]),
    shared=st.booleans(),
)
def test_shards_equal_the_released_arrays(
    spark, seed, size, kind, scheme, undirected, partitions, shard_arcs, shared
):
    rows = random_rows(seed, kind, size)
    frame = spark.createDataFrame(rows, f"src {kind}, dst {kind}, weight double")
    frame = frame.repartition(partitions, F.xxhash64("weight", "src"))
    expected, counts = oracle.cleaned(rows, undirected, **scheme[1])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(building, "SHARD_ARCS", shard_arcs)
        patch.setattr(building, "_DRIVER_ID_BYTES", seed % 2 << 24)
        patch.setattr("icm_spark.execution.session.is_local", lambda _: shared)
        with Network.from_edges(frame, undirected=undirected, **scheme[0]) as network:
            prepared = prepared_of(network)
            ids = prepared.graph.ids
            assert ids.to_pylist() == sorted({node for row in rows for node in row[:2]})
            assert prepared.graph.counts == counts
            assert arcs_in(network) == expected
            assert prepared.digest == released_digest(ids, expected)
            assert set(map(tuple, prepared.edge_table.collect())) == set(expected)


def test_shards_are_cut_by_edges_not_by_nodes(spark, monkeypatch):
    monkeypatch.setattr(building, "SHARD_ARCS", 1000)
    crowded = [(src, dst) for src in range(1000, 1500) for dst in range(8)]
    sparse = [(node, node + 1) for node in range(2000, 6000)]
    layout = prepared_of(network_of(spark, crowded + sparse)).graph.sharding
    assert len(layout.arcs) == 8 and max(layout.arcs) <= 1500


@pytest.mark.compat
@pytest.mark.parametrize("place", ["folder", "cache", "uri"])
def test_every_way_to_the_workers_gives_one_answer(spark, tmp_path, request, monkeypatch, place):
    rows = [row[:2] for row in random_rows(1, "string", 300)]
    usual = network_of(spark, rows)
    expected = answer(select_seeds(usual, 3, **FEW))
    by_degree = {"algorithm": "degree", "engine": "dataframe", "eval_samples": 0}
    request.getfixturevalue("no_shared_disk")
    monkeypatch.setattr(building, "SHARD_ARCS", 100)
    root = request.getfixturevalue("bucket") if place == "uri" else str(tmp_path)
    staging = {} if place == "cache" else {"staging_dir": f"{root}/staging"}
    with network_of(spark, rows, **staging) as network:
        assert answer(select_seeds(network, 3, **FEW)) == expected
        network.save(f"{root}/network")
    with Network.load(f"{root}/network", spark, **staging) as network:
        assert answer(select_seeds(network, 3, **FEW)) == expected
        assert answer(select_seeds(network, 3, **by_degree)) == answer(
            select_seeds(usual, 3, **by_degree)
        )
    assert open_files(spark, root).list(f"{root}/staging") == []


def test_ris_builds_neither_out_arcs_nor_tables_nor_weights(spark):
    network = network_of(spark, [(src, dst) for src in range(50) for dst in range(50, 90)])
    select_seeds(network, 2, algorithm="ris", samples=100, eval_samples=0)
    prepared = prepared_of(network)
    (folder,) = prepared.storage.folder.glob("icm-graph-*")
    sizes = {str(path.relative_to(folder)): np.load(path).size for path in folder.glob("*/*.npy")}
    assert [name for name, size in sizes.items() if size > 100] == ["in/source.npy"]
    assert not {"node_table", "edge_table"} & set(vars(prepared))


def test_texts_with_one_key_are_told_apart(monkeypatch):
    real = numbering.keys_of
    monkeypatch.setattr(numbering, "keys_of", lambda texts, salt: real(texts, salt) % 1)
    for pair in (["a", "b"], ["a", "ab"], ["a" * 20, "a" * 19 + "b"], ["a" * 20, "b" + "a" * 19]):
        with pytest.raises(numbering.Collision):
            numbering.Distinct(0).add(pa.array(pair))
        with pytest.raises(numbering.Collision):
            numbering.table_of(pa.array(pair), 0)
    *_, (_, totals) = stages.scan(iter(pa.table({"src": ["a"], "dst": ["b"]}).to_batches()), 0, 1)
    assert totals["collisions"] == 1


def test_a_collision_starts_the_work_again(spark, monkeypatch):
    salts, real = [], numbering.table_of

    def table_of(ids, salt):
        salts.append(salt)
        if not salt:
            raise numbering.Collision
        return real(ids, salt)

    monkeypatch.setattr(numbering, "table_of", table_of)
    assert arcs_in(network_of(spark, [("a", "b"), ("c", "b")])) == {
        ("a", "b"): 0.5,
        ("c", "b"): 0.5,
    }
    assert salts == [0, 1]


def test_a_task_that_outgrows_its_set_or_turns_to_text_loses_no_id(monkeypatch):
    monkeypatch.setattr(stages, "_TABLE_ROWS", 10)
    monkeypatch.setattr(stages, "_MOST_DISTINCT", 25)
    names = [*map(str, range(100)), "007", *map(str, range(50, 149))]
    batches = pa.table({"src": names, "dst": names[::-1][:100] * 2}).to_batches(10)
    sent = [
        message
        for channel, message in stages.scan(iter(batches), 0, 1)
        if channel in stages.BUCKETS
    ]
    assert numbering.sorted_ids(numbering.distinct_ids(sent, 0)).to_pylist() == sorted(set(names))


def test_too_little_disk_is_said_before_the_edges_are_read(spark, tmp_path, monkeypatch):
    spark.range(100_000).selectExpr("id src", "id + 1 dst").write.parquet(str(tmp_path / "e"))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1, free=1 << 20))
    monkeypatch.setattr(stages, "scan", None)
    with pytest.raises(InputError, match=r"needs about 2\.3 MiB more .* --staging-dir"):
        Network.from_edges(tmp_path / "e", spark)


def test_too_little_memory_on_the_driver_is_said_before_the_ids_arrive(spark, monkeypatch):
    monkeypatch.setattr(building, "_DRIVER_ID_BYTES", 0)
    monkeypatch.setattr(building.limits, "machine_bytes", lambda: 1000)
    with pytest.raises(InputError, match="needs about .* the driver.*spark.driver.memoryOverhead"):
        network_of(spark, [(node, node + 1) for node in range(100)])
