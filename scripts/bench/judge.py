"""Prints the W of some seeds over that of a baseline's first as many: judge.py FILE.

FILE holds [edges, the baseline's seeds, cells], and a cell is [weights, model, λ, k, seeds].
"""

import itertools
import json
import sys
from pathlib import Path

from icm_spark import Network, evaluate

edges, baseline, cells = json.loads(Path(sys.argv[1]).read_text())
shares = []
for weights, same_weights in itertools.groupby(cells, key=lambda cell: cell[0]):
    with Network.from_edges(edges, weights=weights) as network:
        for _, model, lam, k, seeds in same_weights:
            options = {"model": model, "informed_weight": lam, "random_seed": 1}
            ours, theirs = (evaluate(network, each, **options) for each in (seeds, baseline[:k]))
            shares.append(ours.coverage / theirs.coverage)
print(json.dumps(shares))
