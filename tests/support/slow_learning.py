"""The fit and its check in plain Python, and logs of made-up cascades."""

import math
import random
from collections import Counter, defaultdict


def by_item(rows):
    """{item: {node: earliest time}}"""
    items = defaultdict(dict)
    for node, item, time in rows:
        items[item][node] = min(time, items[item].get(node, time))
    return items


def fit(arcs, rows):
    """{(u, v): weight}, and the one constant."""
    credit, trials = Counter(), Counter()
    for had in by_item(rows).values():
        for u, v in arcs:
            if u in had and had.get(v, math.inf) > had[u]:
                trials[u, v] += 1
                if v in had:
                    parents = [p for p, to in arcs if to == v and had.get(p, math.inf) < had[v]]
                    credit[u, v] += 1 / len(parents)
    constant = sum(credit.values()) / sum(trials.values())
    outs, ins = (Counter(ends) for ends in zip(*arcs, strict=True))
    kinds = [
        (1, lambda u, v: ("f", ins[v].bit_length())),
        (1, lambda u, v: ("g", outs[u].bit_length())),
        (3, lambda u, v: ("a", u)),
        (3, lambda u, v: ("b", v)),
    ]
    factor = defaultdict(lambda: 1.0)

    def mean(arc):
        return constant * math.prod(factor[name(*arc)] for _, name in kinds)

    for prior, name in kinds * 3:
        found, expected = Counter(), Counter()
        for arc in arcs:
            found[name(*arc)] += credit[arc]
            expected[name(*arc)] += trials[arc] * mean(arc) / factor[name(*arc)]
        factor.update({key: (prior + found[key]) / (prior + expected[key]) for key in expected})
    weights = {a: min(1, mean(a) * (1 + credit[a]) / (1 + mean(a) * trials[a])) for a in arcs}
    return weights, constant


def score(weights, items):
    """The skill, and the expected adopters over the real ones."""
    cases = []
    for had in items:
        missed = {}
        for (u, v), weight in weights.items():
            if u in had and had.get(v, math.inf) > had[u]:
                missed[v] = missed.get(v, 1) * (1 - weight)
        cases += [(min(max(1 - miss, 1e-5), 0.999), v in had) for v, miss in missed.items()]
    real = sum(adopted for _, adopted in cases)

    def loss(chances):
        return -sum(
            math.log(p if adopted else 1 - p)
            for p, (_, adopted) in zip(chances, cases, strict=True)
        )

    chances = [chance for chance, _ in cases]
    return 1 - loss(chances) / loss([real / len(cases)] * len(cases)), sum(chances) / real


def made_up(nodes, seed=0):
    """{(u, v): weight}. Some people persuade, and some are easily persuaded."""
    chance = random.Random(seed)
    pull, ease = ([chance.choice([0.2, 1, 2]) for _ in range(nodes)] for _ in range(2))
    arcs = {tuple(chance.sample(range(nodes), 2)) for _ in range(4 * nodes)}
    return {(u, v): 0.12 * pull[u] * ease[v] for u, v in sorted(arcs)}


def cascades(weights, items, seed=0):
    """Rows of (node, item, time), from independent cascades that start at random nodes."""
    chance, out, rows = random.Random(seed), defaultdict(list), []
    for (u, v), weight in weights.items():
        out[u].append((v, weight))
    people = sorted(out)
    for item in range(items):
        had = {chance.choice(people): 10 * item}
        for u in (queue := list(had)):
            for v, weight in out[u]:
                if v not in had and chance.random() < weight:
                    had[v] = had[u] + 7
                    queue.append(v)
        rows += [(node, item, time) for node, time in had.items()]
    return rows
