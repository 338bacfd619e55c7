"""Small models whose means and derivatives are known in closed form."""

import attrs
import numpy as np

import desim


@attrs.frozen
class Draw(desim.Model):
    """One variate, and some functions of it."""

    x: desim.Distribution = desim.Exponential(mean=1.0)
    shift: float = 0.0
    factor: float = 1.0
    power: int = 1

    def __attrs_post_init__(self):
        if self.shift < 0 or self.power < 1:
            raise desim.UsageError("shift must be at least 0, and power at least 1.")

    @desim.compiled
    def simulate(self, run):
        x = float(run.draw("x"))
        y = self.factor * (x + self.shift) ** self.power
        return {
            "y": y,
            "square": y * y,
            "excess": max(y - 1.0, 0.0),
            "count": np.floor(y),
            "flag": 1.0 if y > 1.0 else 0.0,
            "nicked": y + (0.001 if y > 1.0 else 0.0),
        }


class Interrupting(desim.Crude):
    """Presses Ctrl-C once, when it is handed the replication `at`."""

    def __init__(self, model, at):
        super().__init__(model)
        self.at = at

    def sample(self, target, batch):
        if self.at in batch.replications:
            raise KeyboardInterrupt
        return super().sample(target, batch)
