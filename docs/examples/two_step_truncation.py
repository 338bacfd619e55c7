"""A tilt that depends on an earlier draw: every replication is steered to where the payoff is."""

import attrs

import desim

LAW = desim.Normal(mean=1.0, sd=1.0)


@attrs.frozen
class Option(desim.Model):
    first: desim.Distribution = LAW
    second: desim.Distribution = LAW

    def simulate(self, run: desim.Run) -> dict[str, float]:
        first = run.draw("first")
        total = first + run.draw("second")
        return {"payoff": total - 1 if first <= 0.5 and total >= 2 else 0.0}


tilt = {
    "first": desim.Truncated(LAW, high=0.5),
    "second": lambda past: desim.Truncated(LAW, low=2 - past["first"]),
}
crude = desim.Crude(Option()).estimate("payoff", n=50_000)
# The tilt leaves out values of both inputs, but only those for which the payoff is 0.
tilted = desim.ImportanceSampling(Option(), tilt, partial_support=True).estimate("payoff", n=3_000)

print("The exact mean is 0.0742368.")
for estimate in (crude, tilted):
    print(estimate, f"\n  variance {estimate.n * estimate.std_error**2:.2g} a replication")
