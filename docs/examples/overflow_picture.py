"""How a queue at half load overflows: its sample paths, and the tilt that finds them."""

import matplotlib.pyplot as plt

import desim
from desim.models import SingleServerQueue

queue = SingleServerQueue(horizon=40)
overflow = desim.Reaches("length", 30)
estimate = desim.CrossEntropy(queue).estimate(overflow, n=10_000)
print(estimate)

tilt = estimate.tuning.tilt
ordinary = [desim.trace(queue, replication=i) for i in range(4)]
tilted = [desim.trace(queue, replication=i, target=overflow, tilt=tilt) for i in range(6)]

plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 10})
figure, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3.3), width_ratios=(5, 3), layout="constrained"
)
desim.plots.sample_path(ordinary, "length", label="ordinary runs", color="0.55", ax=left)
desim.plots.sample_path(tilted, "length", label="tilted runs", color="C3", ax=left)
left.set(ylabel="Customers", xlim=(0, 40.5), ylim=(0, 31.5))
left.set_title(f"30 customers by time 40: probability {estimate.value:.1e}", loc="left")
left.legend(loc="upper left", bbox_to_anchor=(0, 0.93), frameon=False)

desim.plots.tilt(estimate, ax=right)
right.set_xlabel("Customers")
right.legend(loc="center right", bbox_to_anchor=(1, 0.7), frameon=False)
right.set_title("The tilt that CrossEntropy tuned", loc="left")
figure.savefig("overflow.png", dpi=120)
