"""Serves the same customers by a ScheduledResource and by Ciw, and prints how far they differ.

It needs Ciw, from the `benchmark` extra. Ciw changes its whole crew with each shift, which is
"overtime". Where every shift is followed by a break, its choice to resume is "interrupt".
"""

import attrs
import ciw
import numpy as np
import simpy

import desim

END = 2000.3


@attrs.frozen
class Desk(desim.Model):
    gap: desim.Distribution
    work: desim.Distribution
    capacities: tuple
    at_shift_end: str

    def simulate(self, run):
        env, exits = run.env, {}
        staff = desim.ScheduledResource(
            env,
            times=(0, 4, 5, 9, 12),
            capacities=self.capacities,
            repeat=True,
            at_shift_end=self.at_shift_end,
        )
        run.watch("busy", staff)

        def customer(number, left):
            while left:
                with staff.request() as turn:
                    yield turn
                    start = env.now
                    try:
                        yield env.timeout(left)
                        left = 0
                    except simpy.Interrupt:
                        left -= env.now - start
            exits[str(number)] = env.now

        def door():
            for number in range(1, 10**9):
                yield run.delay("gap")
                env.process(customer(number, run.draw("work")))

        env.process(door())
        env.run(until=END)
        return exits | {"utilisation": run.utilisation("busy")}


def by_ciw(gaps, works, capacities, preemption):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential(gaps)],
        service_distributions=[ciw.dists.Sequential(works)],
        number_of_servers=[ciw.Schedule(list(capacities), [4, 5, 9, 12], preemption)],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(END)
    records = simulation.get_all_records(only=["service"])
    exits = {str(record.id_number): record.exit_date for record in records}
    return exits, simulation.transitive_nodes[0].server_utilisation


if __name__ == "__main__":
    random = np.random.default_rng(0)
    gaps, works = (random.exponential(mean, 4000).tolist() for mean in (1, 1.2))
    for choice, preemption, capacities in [
        ("overtime", False, (3, 0, 2, 1)),
        ("overtime", False, (1, 4, 1, 1)),
        ("interrupt", "resume", (3, 0, 2, 0)),
    ]:
        model = Desk(desim.Recorded(values=gaps), desim.Recorded(values=works), capacities, choice)
        ours = model.run()
        utilisation = ours.pop("utilisation")
        theirs, their_utilisation = by_ciw(gaps, works, capacities, preemption)
        assert ours.keys() == theirs.keys()
        worst = max(abs(ours[number] - theirs[number]) for number in ours)
        print(
            f"{choice} {capacities}: {len(ours)} customers leave within {worst:.0e} of Ciw's "
            f"times; utilisation {utilisation:.10f}, and by Ciw {their_utilisation:.10f}"
        )
