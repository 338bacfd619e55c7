"""Compiled code gives what Python gives, or is not used. Corners share a dear compilation."""

import heapq
import math
import warnings

import attrs
import numpy as np
import pytest

import desim
from desim import UsageError
from desim._engines.kernels import engine
from desim._engines.kernels.binding import BoundKernel
from desim._engines.kernels.driver import Driver
from desim._sampling.plan import Plan
from desim._streams.source import UniformSource

OFFSET = 1.0


def shifted(value, by=OFFSET):
    return value + by


OFFSET = 2.0


def applied(function, value):
    return function(value)


def assert_as_in_python(model, n=40):
    compiled, simpy = (desim.replicate(model, n, engine=e) for e in ("compiled", "simpy"))
    assert list(compiled) == list(simpy)
    for name in simpy:
        np.testing.assert_allclose(compiled[name], simpy[name], rtol=1e-13, err_msg=name)


def given_up(model, n=40):
    driver = Driver(BoundKernel(Plan(model)), UniformSource(0, np.arange(n)), {})
    driver.outcomes()
    return driver.given_up


@attrs.frozen
class Corners(desim.Model):
    u: desim.Distribution = desim.Exponential(mean=1)
    k: desim.Distribution = desim.Poisson(mean=3)
    stock: list = attrs.field(factory=lambda: [10.0, 10.0])
    a: tuple = (1.0, 2.0)
    rows: tuple = ((3.0, 4.0), (5.0, 6.0))
    zero: tuple = (0,)

    @desim.compiled
    def simulate(self, run):
        u, k = run.draw("u"), run.draw("k")
        stock = self.stock[:]
        stock[0] -= u
        stock[0], stock[1] = stock[1], stock[0]
        heap = []
        for item in (u, 1.0):
            heapq.heappush(heap, (item, k)) if heap else heap.append((item, k))
        if k >= 0:
            late = u
        return {
            "slice": stock[1],
            "joined": max(self.a + self.rows[0]),
            "repeated": len(self.a * 2),
            "item by item": (np.asarray(self.a) * 2)[1],
            "truth": 1 if self.zero else 0,
            "power": 2**-k + 3**k,
            "nan": max(u, math.nan) + min([u, math.nan]) + math.isnan(max(math.nan, u, 1)),
            "rounded": round(u, 2) + round(k + 0.5) + round(50 * k, -2),
            "floored": -k // 2 + -k % 4 + math.floor(-u) + (-k >> 1),
            "flat": np.arange(6).reshape(2, 3).flat[-1 - k % 6],
            "default": shifted(u) + applied(math.sqrt, u),
            "comprehension": sum([i * k for i in range(4) if i % 2]) + heap[0][0],
            "assigned": late,
            "bool": u > 1,
        }


def test_compiled_code_itself_gets_pythons_corners_right():
    assert not given_up(Corners())
    assert_as_in_python(Corners())


@attrs.frozen
class Hazard(desim.Model):
    """The corner `case` is met where `k` is 3: never in the replications that are compared."""

    k: desim.Distribution = desim.Discrete(values=(1, 3), probabilities=(0.99, 0.01))
    case: int = 0

    @desim.compiled
    def simulate(self, run):
        k = run.draw("k")
        run.observe("k", k)
        case, y = self.case if k == 3 else -1, 0.0
        if k == 1:
            sometimes = 1.0
        if case == 0:
            y = k * 2**62 // 2**61
        elif case == 1:
            y = (k << 62) + (k << 70) + k**50
        elif case == 2:
            y = 2 ** (k - 5)
        elif case == 3:
            counts = [0] * 2
            counts[1] += k / 2
            y = counts[1]
        elif case == 4:
            y = int(k * 1e30) % 7
        elif case == 5:
            y = round(k - 0.325, 2)
        elif case == 6:
            y = sum([2**62] * k)
        elif case == 7:
            y = sometimes
        elif case == 8:
            y = int(k * math.inf)
        elif case == 9:
            y = min(1.0, math.sqrt(-k))
        elif case == 10:
            y = 1 / math.exp(k * 1000)
        elif case == 11:
            y = 1 << -k
        elif case == 12:
            y = np.zeros(2).flat[k]
        elif case == 13:
            y = max(0.0, math.log(k - 3))
        return {"k": k, "y": y}


@pytest.mark.parametrize("case", range(7))
def test_simpy_runs_a_replication_that_cannot_be_exact(case):
    assert 0 < len(given_up(Hazard(case=case), 500)) < 20
    assert_as_in_python(Hazard(case=case), 500)


@pytest.mark.parametrize(
    ("case", "error"),
    [
        (7, UnboundLocalError),
        (8, OverflowError),
        (9, ValueError),
        (10, OverflowError),
        (11, ValueError),
        (12, IndexError),
        (13, ValueError),
    ],
)
def test_what_raises_in_python_raises(case, error):
    with pytest.raises(error) as raised:
        desim.replicate(Hazard(case=case), 500, engine="compiled")
    assert raised.traceback[-1].name == "simulate"


@pytest.mark.slow
def test_replications_that_simpy_runs_keep_their_weights_and_paths():
    model = Hazard(case=3)
    tilt = {"k": desim.Discrete(values=(1, 3), probabilities=(0.7, 0.3))}
    assert desim.check_engines(model, tilt=tilt) is None
    tuned = desim.CrossEntropy(model)
    found = [tuned.estimate(desim.Reaches("y", 1.2), engine=e) for e in ("compiled", "simpy")]
    assert found[0].value == pytest.approx(found[1].value, rel=1e-9)


def test_many_tilts_of_one_model_are_compared_with_simpy_once(monkeypatch):
    comparisons, model = [], Hazard(case=-1)
    monkeypatch.setattr(engine, "disagreement", lambda *engines: comparisons.append(engines))
    for p in (0.2, 0.4, 0.6):
        tilt = {"k": desim.Discrete(values=(1, 3), probabilities=(p, 1 - p))}
        engine.KernelEngine(Plan(model, tilt=tilt))
    assert len(comparisons) == 1


def test_it_says_so_when_simpy_does_most_of_the_work():
    with pytest.warns(UserWarning, match=r"most replications of Hazard: .*\[0.0\] \* n"):
        assert set(desim.replicate(Hazard(desim.Constant(value=3), 3), 1000)["y"]) == {1.5}


def halved(n):
    return 0 if n < 1 else 1 + halved(n // 2)


@attrs.frozen
class Table(desim.Model):
    u: desim.Distribution = desim.Exponential(mean=1)
    a: list = attrs.field(factory=lambda: [2.0, 1.0])


class SortsAField(Table):
    @desim.compiled
    def simulate(self, run):
        a = self.a
        a.sort()
        return {"y": a[0]}


class Recurs(Table):
    @desim.compiled
    def simulate(self, run):
        return {"y": halved(1)}


class SortsByKey(Table):
    @desim.compiled
    def simulate(self, run):
        return {"y": sorted([1, -1], key=abs)[0]}


class PopsInALog(Table):
    @desim.compiled
    def simulate(self, run):
        line = [1, 2]
        run.log("leave", entity=line.pop())
        return {"y": len(line)}


class Unifies(Table):
    @desim.compiled
    def simulate(self, run):
        return {"y": isinstance([1, 0.5][0], int)}


class AddsFieldsInAKernel(Table):
    def simulate(self, run):
        return {"y": 1}

    @desim.compiled
    def kernel(self, run):
        return {"y": (self.a + self.a)[1] / 2}


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (SortsAField(), "cannot be changed"),
        (Recurs(), "halved calls itself"),
        (SortsByKey(), "not stable"),
        (PopsInALog(), "before run.log"),
        (Unifies(), "compiled code gives 0 for the output y, where Python gives 1"),
        (AddsFieldsInAKernel(), "np.asarray"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_simpy_runs_a_model_that_cannot_be_exact(model, reason):
    with pytest.warns(UserWarning, match=reason):
        assert set(desim.replicate(model, 5)["y"]) == {1}


@attrs.frozen
class Difference(desim.Model):
    u: desim.Distribution = desim.Uniform(low=0, high=1)
    swapped: bool = False
    scale: float = 1.0

    def simulate(self, run):
        first, second = run.draw("u"), run.draw("u")
        return {"y": int(self.scale * first) % 5 + second}

    @desim.compiled
    def kernel(self, run):
        first, second = run.draw("u"), run.draw("u")
        if self.swapped:
            first, second = second, first
        return {"y": int(self.scale * first) % 5 + second}


def test_a_kernel_that_draws_in_another_order_keeps_its_engine():
    with warnings.catch_warnings(action="error"):
        estimate = desim.Crude(Difference(swapped=True)).estimate("y", n=1000)
    assert estimate.engine == "compiled"


def test_simpy_stands_in_only_for_a_kernel_that_draws_alike():
    assert given_up(Difference(scale=1e19), 200)
    np.testing.assert_allclose(
        *(desim.replicate(Difference(scale=1e19), 200, engine=e)["y"] for e in ("auto", "simpy"))
    )
    with pytest.raises(UsageError, match="SimPy cannot take over"):
        desim.replicate(Difference(swapped=True, scale=1e19), 200)
