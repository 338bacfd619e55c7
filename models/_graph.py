"""The acyclic graph of an activity network, and its cuts."""

from collections.abc import Collection, Hashable, Sequence
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import attrs
import numpy as np

from desim import UsageError

Arc = tuple[Hashable, Hashable]


@attrs.frozen
class Graph:
    """Arc i leads from node `tails[i]` to `heads[i]`, and always to a higher number."""

    tails: tuple[int, ...]
    heads: tuple[int, ...]
    #: The arcs, each after all those that lead to it.
    order: tuple[int, ...]
    node_count: int

    @classmethod
    def of(cls, arcs: Sequence[Arc]) -> "Graph":
        sorter: TopologicalSorter[Hashable] = TopologicalSorter()
        for tail, head in arcs:
            sorter.add(head, tail)
        try:
            numbers = {node: number for number, node in enumerate(sorter.static_order())}
        except CycleError as error:
            cycle = " → ".join(map(str, error.args[1]))
            raise UsageError(f"The graph must be acyclic, but it has the cycle {cycle}.") from None
        tails, heads = (tuple(numbers[arc[end]] for arc in arcs) for end in (0, 1))
        order = tuple(sorted(range(len(arcs)), key=tails.__getitem__))
        return cls(tails, heads, order, len(numbers))

    def check_cut(self, cut: Collection[int]) -> None:
        """Raises unless every path from a first node to a last one crosses `cut` exactly once."""
        # For each node, one path to it for each number of crossings, with 2 standing for more.
        paths: dict[int, dict[int, tuple[int, ...]]] = {}
        for arc in self.order:
            for crossings, path in paths.get(self.tails[arc], {0: ()}).items():
                crossed = min(2, crossings + (arc in cut))
                paths.setdefault(self.heads[arc], {})[crossed] = (*path, arc)
        for node in paths.keys() - set(self.tails):
            for crossings, path in paths[node].items():
                if crossings != 1:
                    raise UsageError(
                        f"Every path must cross the cut exactly once, but the path along arcs "
                        f"{list(path)} crosses {sorted(cut)} "
                        f"{'more than once' if crossings else 'nowhere'}."
                    )


@lru_cache(maxsize=64)
def heaviest_cut(graph: Graph, weights: tuple[float, ...]) -> tuple[int, ...]:
    """The arcs of greatest total weight that every path crosses exactly once."""
    from scipy import optimize, sparse

    # Choose the nodes before the cut. An arc lies in it if its tail is chosen and its head is not,
    # and no head may be chosen without its tail: a linear programme whose corners are integers.
    count, nodes = len(graph.tails), np.arange(graph.node_count)
    places = np.tile(np.arange(count), 2), graph.tails + graph.heads
    crossing = sparse.csr_array((np.repeat([1.0, -1.0], count), places))
    gains = crossing.T @ np.array(weights) / (max(weights) or 1.0)
    bounds = np.column_stack([~np.isin(nodes, graph.heads), np.isin(nodes, graph.tails)]) * 1.0
    best = optimize.linprog(-gains, -crossing, np.zeros(count), bounds=bounds, method="highs-ds")
    return tuple(np.flatnonzero(crossing @ best.x > 0.5).tolist())
