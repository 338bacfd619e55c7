"""P[Y > 4] for a unit exponential Y: crude, under the best exponential tilt, and truncated."""

import math

import desim
from desim.models import Sum

distribution = desim.Exponential(rate=1.0)
model, target = Sum(terms=[distribution]), desim.Reaches("total", 4)

estimators = {
    "crude": desim.Crude(model),
    # A rate of 2 or more would give an infinite variance.
    "rate 0.2192": desim.ImportanceSampling(model, {"terms[0]": desim.Exponential(rate=0.2192)}),
    # This tilt never gives Y ≤ 4, which is safe because the target is 0 there.
    "truncated": desim.ImportanceSampling(
        model, {"terms[0]": desim.Truncated(distribution, low=4)}, partial_support=True
    ),
}
estimates = {name: each.estimate(target, n=200_000) for name, each in estimators.items()}

exact = math.exp(-4)
print(f"{'exact':12} {exact:.6f}")
for name, estimate in estimates.items():
    share = estimate.n * estimate.std_error**2 / (exact * (1 - exact))
    print(f"{name:12} {estimate.value:.6f}  with {share:.3f} of the crude variance")
