"""Exact hitting probabilities of continuous-time Markov chains, by uniformisation."""

import numpy as np
from scipy import sparse, stats

HIT = "hit"


def _explore(start, all_moves, hit):
    states, edges = {HIT: 0, start: 1}, [[] for _ in all_moves]
    frontier = [start]
    while frontier:
        state = frontier.pop()
        for found, moves in zip(edges, all_moves, strict=True):
            for rate, other in moves(state):
                if rate > 0:
                    key = HIT if hit(other) else other
                    if key not in states:
                        states[key] = len(states)
                        frontier.append(key)
                    found.append((rate, states[key], states[state]))
    return len(states), edges


def hit_by(start, hit, *periods):
    """The chance of a state for which `hit` holds, within consecutive (duration, moves) periods.

    `moves(state)` lists (rate, next state). All terms are positive, so tiny answers stay exact.
    """
    size, edges = _explore(start, [moves for _, moves in periods], hit)
    mass = np.zeros(size)
    mass[1] = 1.0
    for (duration, _), found in zip(periods, edges, strict=True):
        rates, rows, columns = zip(*found, strict=True)
        flow = sparse.csr_array((rates, (rows, columns)), shape=(size, size), dtype=float)
        leaving = flow.sum(axis=0)
        pace = leaving.max()
        step = (flow + sparse.diags_array(pace - leaving)) / pace
        jumps = np.arange(int(pace * duration + 30 * np.sqrt(pace * duration) + 300))
        total = np.zeros(size)
        for chance in stats.poisson.pmf(jumps, pace * duration):
            total += chance * mass
            mass = step @ mass
        mass = total
    return mass[0]


def queue_overflow(level, horizon, arrival=1.0, service=2.0):
    """p(n, t) of the M/M/1 queue."""
    return hit_by(
        0, lambda k: k >= level, (horizon, lambda k: [(arrival, k + 1), (service * (k > 0), k - 1)])
    )
