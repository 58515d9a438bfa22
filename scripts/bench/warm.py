"""Times selections on a warm session, and prints their summaries with `seconds`: warm.py JOBS.

JOBS is a JSON list of [edges, graph options, options]. It uses the public API alone, so it runs
against any release.
"""

import json
import sys
import time

from icm_spark import Network, select_seeds

networks: dict[str, Network] = {}
summaries = []
for edges, graph_options, options in json.loads(sys.argv[1]):
    if edges not in networks:
        networks[edges] = Network.from_edges(edges, **graph_options)
    for other_samples in range(-1 if summaries else -4, 0):
        few = {"algorithm": "ris", **options, "samples": 128, "eval_samples": 64}
        select_seeds(networks[edges], 2, **few, random_seed=other_samples)
    started = time.perf_counter()
    summary = select_seeds(networks[edges], 50, **options).summary()
    summaries.append({**summary, "seconds": time.perf_counter() - started})
print(json.dumps(summaries))
