"""How many agents does a call centre need? A call log gives arrivals, service times and patience.

    python call_centre.py [LOG [AGENTS ...]]

LOG has the columns date, vru_exit (the clock time at which a call joins the queue), q_time (its
wait), outcome (AGENT or HANG) and ser_time, with lengths in seconds. The default, calls.csv, is
made up: two agents, gamma service times of mean 150 s, and exponential patience of mean 240 s.
"""

import sys
from pathlib import Path

import attrs
import simpy

import desim
from desim.data import fit, read_log

DAY = 86_400


@attrs.frozen
class CallCentre(desim.Model):
    """One day, on which callers hang up when they have waited as long as their patience."""

    arrival: desim.Distribution
    service: desim.Distribution
    patience: desim.Distribution
    agents: int

    def call(self, run, agents):
        with agents.request() as turn:
            outcome = yield turn | run.delay("patience")
            run.tally("lost", turn not in outcome)
            if turn in outcome:
                yield run.delay("service")

    def switchboard(self, run, agents):
        while True:
            yield run.delay("arrival")
            run.env.process(self.call(run, agents))

    def simulate(self, run):
        agents = simpy.Resource(run.env, capacity=self.agents)
        run.env.process(self.switchboard(run, agents))
        run.env.run(until=DAY)
        calls = run.tallied("lost")
        return {"calls": calls.n, "share_lost": calls.mean}


def inputs_from(path):
    log = read_log(path, date="date", date_order="YMD").where(outcome=["AGENT", "HANG"])
    answered = log.where(outcome="AGENT")
    # A call with neither a wait nor a service never joined the queue.
    log = log.where((log.values("q_time") > 0) | (log.values("ser_time") > 0))

    arrival = log.rates("vru_exit")
    service = fit(answered.durations("ser_time"))
    # A caller who was answered would have waited longer: that wait is a censored patience.
    patience = fit(log.durations("q_time", censored={"outcome": "AGENT"}))

    lost = len(log.where(outcome="HANG")) / len(log)
    print(f"{arrival.expected(0, DAY):.0f} calls a day, of which {lost:.1%} hung up")
    print(f"\nService times\n{service}\n\nPatience\n{patience}\n")
    recorded = desim.Empirical(values=answered.durations("ser_time"))
    return {
        "arrival": arrival,
        "service": recorded if service.best.poor else service.best.law,
        "patience": patience.best.law,
    }


if __name__ == "__main__":
    inputs = inputs_from(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("calls.csv"))
    for agents in map(int, sys.argv[2:] or (2, 3, 4)):
        centre = CallCentre(**inputs, agents=agents)
        print(f"{agents} agents:", desim.Crude(centre).estimate("share_lost", n=30))
