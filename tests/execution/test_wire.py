"""Replies on their way to the driver."""

import numpy as np
import pyarrow as pa

from icm_spark.execution import wire


def test_counts_for_many_nodes_travel_small_and_add_up():
    def task(number):
        total = np.zeros(5_000_000, np.int32)
        total[number::1000] = 7
        return wire.Reply(total, np.full(3, number, np.int32), np.array([1 << 40, number]))

    numbers = iter([pa.record_batch([[1, 0]], ["id"])])
    sent = list(wire.serve(task, [(0,), (1,)])(numbers))
    assert sum(batch.nbytes for batch in sent) < 7_000_000
    for batches in (sent, list(wire.add_up(iter(sent)))):
        total, rows, tally = wire.receive(pa.Table.from_batches(batches))
        assert np.array_equal(total, task(0)[0] + task(1)[0])
        assert rows.tolist() == [0, 0, 0, 1, 1, 1] and tally.tolist() == [1 << 41, 1]
