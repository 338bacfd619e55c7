"""Means whose value comes from rare replications."""

import attrs
from scipy import stats

import desim
from desim import Bernoulli, Exponential


@attrs.frozen
class StopLoss(desim.Model):
    """What a reinsurer pays of ten claims."""

    claim: desim.Distribution = Exponential(rate=1)
    retention: float = 35.0

    @desim.compiled
    def simulate(self, run):
        total = 0.0
        for _ in range(10):
            total += run.draw("claim")
        return {"total": total, "excess": max(0.0, total - self.retention)}


def stop_loss(retention=35.0):
    exact = 10 * stats.gamma.sf(retention, 11) - retention * stats.gamma.sf(retention, 10)
    return StopLoss(retention=retention), "excess", exact


@attrs.frozen
class Cost(desim.Model):
    """A mean that rests on a rare loss."""

    running: desim.Distribution = Exponential(mean=1)
    fire: desim.Distribution = Bernoulli(p=1e-6)
    damage: float = 1e7

    @desim.compiled
    def simulate(self, run):
        return {"cost": run.draw("running") + self.damage * run.draw("fire")}


def rare_loss(fire=1e-6, damage=1e7):
    model = Cost(fire=Bernoulli(p=fire), damage=damage)
    return model, "cost", model.running.mean + fire * damage
