"""Results are the same to the last bit wherever the replications run."""

import os
from functools import cache, partial

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import Exponential, Reaches
from desim._parallel.throughput import Throughput
from desim.models import SingleServerQueue
from support.scaling import Pair, figures, timeless

EVERYWHERE = ["workers", "thread pool", "fork", "spawn", "loky", "dask", "dask executor"]
QUEUE = SingleServerQueue(horizon=4.0)

pytestmark = pytest.mark.filterwarnings("ignore::desim.EstimateWarning")


def estimated(estimator, target, **options):
    return lambda **where: figures(estimator().estimate(target, seed=3, **options, **where))


def reported(function, *arguments, **options):
    return lambda **where: timeless(function(*arguments, **options, **where).to_dict())


def replicated(**where):
    outputs = desim.replicate(QUEUE, 300, engine="simpy", **where)
    return {name: values.tobytes() for name, values in outputs.items()}


TILT = {"first": Exponential(rate=0.2)}
CALLS = {
    "crude": estimated(partial(desim.Crude, Pair()), "sum", n=2000),
    "stopping": estimated(partial(desim.Crude, Pair()), "sum", relative_error=0.02),
    "compiled": estimated(partial(desim.Crude, QUEUE), "served", relative_error=0.005),
    "replicate": replicated,
    "tilted": estimated(partial(desim.ImportanceSampling, Pair(), TILT), Reaches("sum", 9), n=999),
    "tuned": estimated(partial(desim.CrossEntropy, Pair()), Reaches("sum", 12), n=1000),
    "tuned by level": estimated(partial(desim.CrossEntropy, QUEUE), Reaches("length", 12), n=1000),
    "splitting": estimated(partial(desim.Splitting, QUEUE), Reaches("length", 6), n=200),
    "antithetic": estimated(lambda: desim.Antithetic(Pair()), "sum", n=500),
    "stratified": estimated(lambda: desim.Stratified(Pair(), "first"), "sum", n=600),
    "controls": estimated(lambda: desim.ControlVariates(Pair()), Reaches("sum", 2), n=600),
    "quasi": estimated(lambda: desim.QuasiMonteCarlo(Pair()), "sum", n=1024),
    "conditional": estimated(
        lambda: desim.ConditionalMC(desim.models.Sum()), Reaches("total", 12), n=200
    ),
    "compare": reported(
        desim.compare, {"a": Pair(), "b": Pair(second=TILT["first"])}, "sum", n=500
    ),
    "gradient": reported(desim.gradient, Pair(), "sum", n=300),
    "optimum": reported(
        desim.optimize.best_parameters, Pair(), "sum", {"first.rate": [1, 2, 3]}, n=50
    ),
}


@cache
def serial(name):
    return CALLS[name]()


@pytest.mark.parametrize("where", EVERYWHERE, indirect=True)
@pytest.mark.parametrize("name", ["stopping", "replicate"])
def test_every_executor_gives_the_serial_result(name, where):
    assert CALLS[name](**where) == serial(name)


@pytest.mark.parametrize(
    ("name", "where"),
    [(name, "workers") for name in CALLS] + [("tuned by level", "dask"), ("compare", "dask")],
    indirect=["where"],
)
def test_every_method_gives_the_serial_result(name, where):
    assert CALLS[name](**where) == serial(name)


@attrs.frozen
class WhoRuns(desim.Model):
    def simulate(self, run):
        return {"process": os.getpid()}


@pytest.mark.parametrize("where", sorted({*EVERYWHERE} - {"thread pool"}), indirect=True)
def test_replications_do_leave_the_caller(where):
    assert os.getpid() not in desim.replicate(WhoRuns(), 50, **where)["process"][1:]


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(1, 100_000), st.integers(1, 1000), st.floats(0, 1e7))
def test_parts_cover_a_batch_in_order_and_are_never_very_many(n, workers, rate):
    parts = list(Throughput(n, workers=workers, rate=rate).cut(np.arange(n)))
    assert np.array_equal(np.concatenate(parts), np.arange(n))
    assert len(parts) <= 64 * workers + 20
