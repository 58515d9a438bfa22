import os

import pytest
from workload import OPTIONS, K, answer

from icm_spark import Network, select_seeds

pytestmark = pytest.mark.deployment


@pytest.mark.clusters
def test_a_new_worker_for_every_task(classic, edges, expected):
    spark = classic.session({"spark.master": "local[2]", "spark.python.worker.reuse": "false"})
    workers = spark.sparkContext.parallelize(range(4), 4).map(lambda _: os.getpid()).collect()
    assert len(set(workers)) == 4

    network = Network.from_edges(str(edges), spark)
    assert answer(select_seeds(network, K, **OPTIONS).summary()) == expected.celf
    network.close()
