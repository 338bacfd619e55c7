import math
import random
from collections import deque

import attrs
import numpy as np
import pytest

import desim
from desim import Exponential, UsageError

BONUS = 1.0


def clipped(value, most):
    return min(value, most)


@attrs.frozen
class Takings(desim.Model):
    customers: desim.Distribution = desim.Poisson(mean=4)
    prices: tuple = (Exponential(mean=1), desim.Normal(mean=5, sd=1))
    discounts: tuple = (1.0, 0.9)

    @desim.compiled
    def simulate(self, run):
        total: float = BONUS
        for customer in range(run.draw("customers")):
            kind = customer % len(self.prices)
            total += self.charge(run.draw(f"prices[{kind}]")) * self.discounts[kind]
            run.observe("total", total)
            run.log("sale", entity=customer)
        return {"total": total, "root": math.sqrt(np.abs(total))}

    def charge(self, price):
        return clipped(price, 6.0)


def totals(model, engine="auto"):
    return desim.replicate(model, n=30, engine=engine)["total"]


def test_a_model_without_time_needs_no_second_copy():
    assert desim.check_engines(Takings(), desim.Reaches("total", 12)) is None
    tilt = {"customers": desim.Poisson(mean=6), "prices[0]": Exponential(mean=2)}
    assert desim.check_engines(Takings(), tilt=tilt) is None


def test_an_override_is_compiled_only_if_it_is_marked():
    class Free(Takings):
        def charge(self, price):
            return 0.0

    class Flat(Takings):
        @desim.compiled
        def charge(self, price):
            return 0.0

    assert set(totals(Free())) == set(totals(Flat(), "compiled")) == {BONUS}


def test_a_method_that_is_patched_later_is_not_missed(monkeypatch):
    def free(self, price):
        return 0.0

    totals(Takings(), "compiled")
    monkeypatch.setattr(Takings, "charge", free)
    assert set(totals(Takings())) == {BONUS}
    monkeypatch.setattr(Race, "simulate", lambda self, run: {"total": 7})
    assert set(totals(Race())) == {7}


def test_a_changed_global_is_not_frozen_into_the_kernel(monkeypatch):
    before = totals(Takings(), "compiled")
    monkeypatch.setitem(globals(), "BONUS", 3.0)
    assert totals(Takings(), "compiled") == pytest.approx(before + 2)


@attrs.frozen
class Race(desim.Model):
    """Many delays at once; the first few to fire cancel the last few to start."""

    time: desim.Distribution = desim.Weibull(shape=1.5, scale=1)
    slip: float = 0.0

    def simulate(self, run):
        delays, order = [run.delay("time") for _ in range(100)], 0
        waiting = list(range(100))
        for place in range(5):
            yield run.env.any_of([delays[i] for i in waiting])
            (winner,) = [i for i in waiting if delays[i].processed]
            waiting.remove(winner)
            waiting.pop()
            order += winner
            run.observe("finished", place + 1)
        return {"time": run.env.now, "order": order}

    @desim.compiled
    def kernel(self, run):
        waiting = deque()
        order = 0.0
        for runner in range(100):
            run.start("time", runner)
            waiting.append(runner)
        for place in range(5):
            run.wait()
            waiting.remove(run.tag)
            run.cancel("time", tag=waiting.pop())
            order += run.tag
            run.observe("finished", place + 1)
        return {"time": run.now + self.slip, "order": order}


@pytest.mark.parametrize(
    "tilt",
    [
        None,
        {"time": desim.Weibull(shape=1.4, scale=0.8)},
        desim.LevelTilt(name="finished", edges=(1, 3), hazards={"time": (1.2, 0.5, 2)}),
    ],
)
def test_tags_and_cancelled_delays_agree_with_simpy(tilt):
    assert desim.check_engines(Race(), tilt=tilt, n=10) is None


def test_the_check_finds_a_wrong_kernel():
    with pytest.raises(AssertionError, match="disagree on the output time in replication 0"):
        desim.check_engines(Race(slip=1e-4), n=5)


class UsesEnv(Takings):
    @desim.compiled
    def simulate(self, run):
        return {"total": run.env.now}


class UsesRandom(Takings):
    @desim.compiled
    def simulate(self, run):
        return {"total": 0 * random.uniform(0, 1)}


class IllTyped(Takings):
    @desim.compiled
    def simulate(self, run):
        return {"total": len([0, "mixed", None][:0])}


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (UsesEnv(), r"run.env is not available .*test_own_kernels.py, line \d+"),
        (UsesRandom(), "cannot use the module random"),
        (IllTyped(), "Numba refuses it"),
    ],
)
def test_a_kernel_that_cannot_be_compiled_says_why(model, reason):
    with pytest.warns(UserWarning, match=reason):
        assert not totals(model).any()
    with pytest.raises(UsageError, match=reason):
        totals(model, "compiled")


def test_an_error_in_a_kernel_names_its_replication():
    model = Takings(discounts=(1.0,))
    with pytest.raises(IndexError) as raised:
        totals(model, "compiled")
    with pytest.raises(IndexError) as on_simpy:
        totals(model, "simpy")
    assert raised.value.__notes__ == on_simpy.value.__notes__
