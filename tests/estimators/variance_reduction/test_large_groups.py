"""The estimator loop with observations that each take many replications."""

import attrs
import numpy as np
import pytest

import desim


@attrs.frozen
class Coin(desim.Model):
    toss: desim.Distribution = desim.Bernoulli(p=0.5)

    def simulate(self, run):
        return {"heads": run.draw("toss")}


class Grouped(desim.Estimator):
    group_size = 100

    def sample(self, target, batch):
        values = batch.run(self.model, target).values.reshape(-1, 100).mean(axis=1)
        return desim.Sample(2 * values, np.full(len(values), -np.log(2)))


def test_twenty_large_groups_can_meet_a_relative_error():
    estimate = Grouped(Coin()).estimate(desim.Reaches("heads", 1), relative_error=0.1)
    assert 2000 <= estimate.n <= 2300


def test_fifty_large_groups_without_a_hit_end_the_search():
    with pytest.warns(desim.EstimateWarning):
        estimate = Grouped(Coin()).estimate(desim.Reaches("heads", 2), relative_error=0.1)
    assert 5000 <= estimate.n <= 5700


def test_an_estimator_can_judge_its_own_groups():
    class Judged(Grouped):
        def __desim_review__(self, draft):
            return attrs.evolve(
                draft,
                interval=(0.0, draft.confidence),
                warnings=[f"{draft.n // self.group_size} groups"],
            )

    with pytest.warns(desim.EstimateWarning, match="3 groups"):
        estimate = Judged(Coin()).estimate(desim.Reaches("heads", 2), n=300)
    assert (estimate.interval, estimate.warnings) == ((0.0, 0.95), ("3 groups",))
