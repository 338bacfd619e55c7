"""How many agents does a call centre need? A call log drives a queue with several servers.

    python call_centre.py [LOG]

LOG has the columns date, vru_exit (the clock time at which a call joins the queue), outcome and
ser_time (in seconds). Without it, the script makes up a small log.
"""

import sys
import tempfile
from pathlib import Path

import attrs
import numpy as np
import simpy

import desim
from desim.data import fit, read_column, read_times

ANSWERED = {"outcome": "AGENT"}


@attrs.frozen
class CallCentre(desim.Model):
    arrival: desim.Distribution
    service: desim.Distribution
    agents: int

    def simulate(self, run):
        env = run.env
        agents = simpy.Resource(env, capacity=self.agents)
        run.watch("busy", agents)

        def call():
            arrived = env.now
            with agents.request() as turn:
                yield turn
                run.tally("wait", env.now - arrived)
                yield run.delay("service")

        def switchboard():
            while True:
                yield run.delay("arrival")
                env.process(call())

        env.process(switchboard())
        env.run()
        waits = run.tallied("wait")
        return {"calls": waits.n, "mean_wait": waits.mean, "utilisation": run.utilisation("busy")}


def replay_of(log, agents):
    """The answered calls, each at its recorded time and with its recorded length."""
    times = read_times(log, "vru_exit", date="date", where=ANSWERED)
    lengths = read_column(log, "ser_time", where=ANSWERED, order_by=["date", "vru_exit"])
    return CallCentre(
        arrival=desim.Recorded(times=times, at_end="wait"),
        service=desim.Recorded(values=lengths),
        agents=agents,
    )


def report(log):
    lengths = read_column(log, "ser_time", where=ANSWERED)
    print(fit(lengths, zeros="drop"))
    for agents in (6, 7, 8):
        replay = replay_of(log, agents)
        outputs = replay.run()
        print(
            f"\n{agents} agents, as recorded: {outputs['calls']} calls wait "
            f"{outputs['mean_wait']:.1f} s on average; utilisation {outputs['utilisation']:.0%}"
        )
        resampled = attrs.evolve(replay, service=desim.Empirical(values=lengths))
        print("With lengths resampled:", desim.Crude(resampled).estimate("mean_wait", n=30))


def make_up(log):
    rng = np.random.default_rng(0)
    lines = ["date,vru_exit,outcome,ser_time"]
    for time in rng.integers(0, 4 * 3600, size=500):
        clock = f"{time // 3600}:{time // 60 % 60:02}:{time % 60:02}"
        outcome = f"AGENT,{rng.lognormal(4.8, 0.8):.0f}" if rng.random() < 0.9 else "HANG,0"
        lines.append(f"2024-03-01,{clock},{outcome}")
    log.write_text("\n".join(lines))
    return log


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        report(sys.argv[1] if sys.argv[1:] else make_up(Path(folder, "calls.csv")))
