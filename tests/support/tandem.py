"""Two servers in tandem, as a user would write them, and the exact chance of an overflow."""

import attrs
import numpy as np
import simpy

import desim


@attrs.frozen
class Tandem(desim.Model):
    """From one customer at the first server until the system is empty. Observes `total`."""

    arrival: desim.Distribution = desim.Exponential(rate=0.2)
    first: desim.Distribution = desim.Exponential(rate=0.3)
    second: desim.Distribution = desim.Exponential(rate=0.5)

    def simulate(self, run):
        env, total = run.env, 0
        servers = {"first": simpy.Resource(env), "second": simpy.Resource(env)}
        empty = env.event()

        def customer():
            nonlocal total
            total += 1
            run.observe("total", total)
            for name, server in servers.items():
                with server.request() as turn:
                    yield turn
                    yield run.delay(name)
            total -= 1
            run.observe("total", total)
            if not total:
                empty.succeed()

        def door():
            while True:
                env.process(customer())
                yield run.delay("arrival")

        env.process(door())
        yield empty
        return {"busy_period": env.now}


def tandem(arrival, first, second):
    """The model with exponential times of these rates."""
    return Tandem(*(desim.Exponential(rate=rate) for rate in (arrival, first, second)))


EASY, HARD = tandem(0.2, 0.3, 0.5), tandem(0.1, 0.45, 0.45)


def exact(model, level):
    """The probability that the total reaches `level` before 0, for exponential times."""
    states = [(i, j) for i in range(level) for j in range(level - i) if i + j]
    place = {state: row for row, state in enumerate(states)}
    matrix, overflow = np.zeros((len(states), len(states))), np.zeros(len(states))
    for (i, j), row in place.items():
        moves = {
            (i + 1, j): model.arrival.rate,
            (i - 1, j + 1): model.first.rate * (i > 0),
            (i, j - 1): model.second.rate * (j > 0),
        }
        for state, rate in moves.items():
            matrix[row, row] += rate
            if state in place:
                matrix[row, place[state]] -= rate
            elif sum(state) == level:
                overflow[row] += rate
    return float(np.linalg.solve(matrix, overflow)[place[1, 0]])
