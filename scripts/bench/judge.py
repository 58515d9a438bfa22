"""Prints each cell's W over that of a baseline's first k seeds: judge.py FILE.

FILE holds [edges, the baseline's seeds, cells], and a cell is [weights, model, λ, k, W].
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
        for _, model, lam, k, ours in same_weights:
            theirs = evaluate(network, baseline[:k], model=model, informed_weight=lam)
            shares.append(ours / theirs.coverage)
print(json.dumps(shares))
