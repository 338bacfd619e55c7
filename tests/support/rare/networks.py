"""Networks of links that fail."""

import math
from collections import defaultdict

import attrs
import numpy as np

import desim
from desim import Bernoulli, FallsTo
from support.rare.enumeration import every_combination


@attrs.frozen
class Links(desim.Model):
    """Stages in series, each of parallel links. Returns the fewest that work in any stage."""

    broken: tuple
    widths: tuple

    @desim.compiled
    def simulate(self, run):
        capacity, link = 99, 0
        for stage in range(len(self.widths)):
            working = 0
            for _ in range(self.widths[stage]):
                working += 1 - run.draw(f"broken[{link}]")
                link += 1
            capacity = min(capacity, working)
        return {"capacity": capacity}


def links(stages=((2, 1e-4), (3, 2e-3), (4, 1e-2))):
    """Each stage is (width, the chance that one of its links is broken)."""
    broken = tuple(Bernoulli(p=p) for width, p in stages for _ in range(width))
    model = Links(broken, tuple(width for width, _ in stages))
    exact = -math.expm1(sum(math.log1p(-(p**width)) for width, p in stages))
    return model, FallsTo("capacity", 0), exact


@attrs.frozen
class Network(desim.Model):
    """Whether working links join the source to the sink."""

    broken: tuple
    ends: tuple
    source: str
    sink: str

    def simulate(self, run):
        neighbours = defaultdict(list)
        for link, (a, b) in enumerate(self.ends):
            if not run.draw(f"broken[{link}]"):
                neighbours[a].append(b)
                neighbours[b].append(a)
        reached, frontier = {self.source}, [self.source]
        while frontier:
            for node in neighbours[frontier.pop()]:
                if node not in reached:
                    reached.add(node)
                    frontier.append(node)
        return {"connected": int(self.sink in reached)}


#: The chance that each link is broken, in a grid whose rows are abcd, efgh and ijkl.
GRID = {
    "ab": 1e-4, "bc": 3e-3, "cd": 2e-3, "ef": 1e-3, "fg": 2e-3, "gh": 4e-3,
    "ij": 5e-3, "jk": 1e-3, "kl": 3e-4, "ae": 8e-5, "bf": 6e-3, "cg": 1e-2,
    "dh": 3e-3, "ei": 2e-3, "fj": 8e-3, "gk": 5e-3, "hl": 2e-5,
}  # fmt: skip


def grid(power=1.0):
    """From corner to corner. Each link's chance is raised to `power`."""
    chances = [p**power for p in GRID.values()]
    model = Network(tuple(Bernoulli(p=p) for p in chances), tuple(GRID), "a", "l")
    broken, chance = every_combination(chances)
    reached = {node: np.full(len(chance), node == model.source) for node in set("".join(GRID))}
    for _ in reached:
        for (a, b), cut in zip(GRID, broken, strict=True):
            joined = (reached[a] | reached[b]) & ~cut
            reached[a] |= joined
            reached[b] |= joined
    return model, FallsTo("connected", 0), np.sum(chance[~reached[model.sink]])
