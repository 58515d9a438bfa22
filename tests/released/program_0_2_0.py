"""A user's program, written against release 0.2.0. It uses the public API alone.

answers_0_2_0.json holds what that release returned. Add to both files, and change neither.
"""

import contextlib
import io
import json
import sys

from program import FEW, rows, told

from icm_spark import InputError, Network, compare, evaluate, select_seeds
from icm_spark.cli import main

NODES = range(-30, 250, 7)
SETS = {"algorithm": "ris", "samples": 3000, "eval_samples": 200}
GROUPS = {node: "abc"[node % 3] for node in NODES}
ACCEPTANCE = {node: (1 + node % 4) / 4 for node in NODES}


def conditions(spark, folder):
    with Network.from_edges(rows(), spark, weights=0.15) as network:
        timed = select_seeds(network, 3, deadline=2, **SETS)
        try:
            select_seeds(network, 3, deadline=2, algorithm="celf")
        except InputError as error:
            refusal = "--deadline" in str(error)
        return {
            "deadline": told(timed),
            "timeline": timed.summary()["timeline"],
            "one chance": told(select_seeds(network, 3, acceptance=0.5, **FEW)),
            "own chances": told(select_seeds(network, 3, acceptance=ACCEPTANCE, **SETS)),
            "refusal": refusal,
        }


def breakdowns(spark, folder):
    with Network.from_edges(rows(), spark) as network:
        chosen = select_seeds(network, 3, groups=GROUPS, explain=True, given_seeds=[5], **FEW)
        scored = evaluate(network, chosen, model="lt", explain=True, informed_weight=0.5)
        compared = compare(network, 2, ["celf", "degree"], groups=GROUPS, **FEW)
        chosen.write(folder / "out")
        return {
            "chosen": told(chosen),
            "groups": chosen.groups().to_dict("records"),
            "scored": told(scored),
            "compared": compared.groups().to_dict("records"),
            "types": dict(chosen.to_spark().dtypes),
            "written": sorted(path.name for path in (folder / "out").iterdir()),
        }


def certificates(spark, folder):
    """A certificate's figures may change, but not what they promise."""

    def promises(result):
        proof = result.certificate
        return {
            "high": 0.95 < proof.ratio <= 1,
            "above": proof.ceiling > 0.99 * result.estimate.coverage,
            "confidence": proof.confidence,
            "short": proof.shortfall is not None,
            "keys": dict.fromkeys(result.summary()["certificate"]),
        }

    with Network.from_edges(rows(), spark) as network:
        return {
            "celf": promises(select_seeds(network, 3, **FEW)),
            "ris": promises(select_seeds(network, 3, algorithm="ris", delta=0.05)),
            "required": promises(select_seeds(network, 3, min_ratio=0.97)),
            "poor": promises(evaluate(network, [460], min_ratio=0.9)),
        }


def command(spark, folder):
    (folder / "edges.txt").write_text("from;to\n'Ann';'bo'\n'ann';'Cy'\n'bo';'Di'\n")
    (folder / "seeds.txt").write_text("Di\n")
    graph = "--edges", folder / "edges.txt", "--quote", "'", "--fold-ids", "--weights", 0

    def run(*arguments):
        before, sys.argv = sys.argv, ["icm-spark", *map(str, arguments), "--json"]
        try:
            with contextlib.redirect_stdout(io.StringIO()) as out:
                main()
        except SystemExit as end:
            return end.code, json.loads(out.getvalue())
        finally:
            sys.argv = before

    status, summary = run("select", *graph, "-k", 1, "--deadline", 1, "--samples", 500)
    short, _ = run("evaluate", *graph, "--seeds", folder / "seeds.txt", "--min-ratio", 0.9)
    return {
        "statuses": [status, short],
        "graph": summary["graph"],
        "estimate": summary["estimate"],
        "keys": {
            "top": dict.fromkeys(summary),
            "options": dict.fromkeys(summary["options"]),
            "run": dict.fromkeys(summary["run"]),
            "seconds": dict.fromkeys(summary["run"]["seconds"]),
        },
    }


PARTS = {part.__name__: part for part in (conditions, breakdowns, certificates, command)}
