"""Networks of links that fail."""

import math

import attrs

import desim
from desim import Bernoulli, FallsTo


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
