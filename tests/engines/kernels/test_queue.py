import attrs
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings, strategies as st

import desim
from desim import Constant, Exponential, LevelTilt, Reaches, UsageError
from desim.models import SingleServerQueue

BY_LEVEL = LevelTilt(
    name="length",
    edges=(1, 2, 5),
    hazards={"arrival": (1, 1.2, 1.5, 2), "service": (1, 0.9, 0.7, 0.5)},
)
SWAPPED = {"arrival": Exponential(rate=2), "service": Exponential(rate=1)}
DAY = desim.PoissonProcess(times=(0, 2, 4, 8), rates=(1, 0, 2))


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_ssjs_digits(engine):
    outputs = desim.replicate(SingleServerQueue(horizon=1000), n=1, engine=engine)
    assert outputs["started"][0] == 1037
    assert round(outputs["mean_wait"][0], 3) == 0.495
    assert round(outputs["max_wait"][0], 3) == 6.262


@pytest.mark.parametrize("tilt", [None, SWAPPED, BY_LEVEL, attrs.evolve(BY_LEVEL, limit=9)])
@pytest.mark.parametrize(
    "service",
    [
        Exponential(rate=2),
        desim.Erlang(k=2, rate=4),
        desim.Weibull(shape=0.8, scale=0.4),
        desim.Lognormal(mean=0.5, sd=0.5),
        desim.Uniform(low=0, high=1),
        desim.Triangular(low=0, mode=0.3, high=1),
        scipy.stats.gamma(2, scale=0.25),
    ],
    ids=lambda distribution: type(distribution).__name__,
)
def test_the_engines_agree(service, tilt):
    model = SingleServerQueue(service=service, horizon=10)
    assert desim.check_engines(model, Reaches("length", 8), tilt=tilt, n=60) is None


@pytest.mark.parametrize(
    "tilt",
    [None, BY_LEVEL, {"arrival": attrs.evolve(DAY, rates=(1.3, 0.5, 2.2))}],
)
def test_the_engines_agree_on_arrivals_that_vary(tilt):
    assert desim.check_engines(SingleServerQueue(DAY, horizon=10), tilt=tilt) is None


def test_the_engines_agree_when_only_one_distribution_varies_with_time():
    daily = attrs.evolve(DAY, rates=(1, 0.5, 2), repeat=True)
    assert desim.check_engines(SingleServerQueue(daily), tilt=SWAPPED) is None
    assert desim.check_engines(SingleServerQueue(), tilt={"arrival": daily}) is None


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 2), st.integers(0, 4), st.integers(1, 30), st.integers(0, 99))
def test_the_engines_break_ties_alike(least_gap, longest, horizon, seed):
    arrival = desim.DiscreteUniform(low=least_gap, high=3)
    service = desim.DiscreteUniform(low=0, high=longest)
    model = SingleServerQueue(arrival, service, horizon)
    assert desim.check_engines(model, Reaches("length", 6), n=20, seed=seed) is None


def test_a_long_line_outgrows_the_kernels_first_memory():
    model = SingleServerQueue(Exponential(rate=10), horizon=300)
    assert desim.check_engines(model, n=3) is None
    assert model.run()["mean_length"] > 1000


def test_other_parameters_and_distributions_keep_the_kernel():
    @attrs.frozen
    class Slow(SingleServerQueue):
        service: desim.Distribution = desim.Gamma(shape=0.5, rate=1)
        colour: str = "red"

    assert desim.Crude(Slow(horizon=5)).estimate("served", n=50).engine == "compiled"


def test_a_subclass_that_overrides_behaviour_gets_its_own():
    class Doubled(SingleServerQueue):
        def simulate(self, run):
            return {name: 2 * value for name, value in super().simulate(run).items()}

    served = desim.replicate(SingleServerQueue(), n=20)["served"]
    assert np.array_equal(desim.replicate(Doubled(), n=20)["served"], 2 * served)


def test_a_subclass_with_its_own_weights_never_runs_the_kernel():
    class Halved(SingleServerQueue):
        def log_likelihood_ratio(self, run):
            return np.log(0.5)

    plain = desim.Crude(SingleServerQueue()).estimate("served", n=200)
    assert desim.Crude(Halved()).estimate("served", n=200).value == pytest.approx(plain.value / 2)


def test_a_users_own_distribution_is_sampled_as_it_is_written():
    class Late(Exponential):
        def ppf(self, q):
            return 100 + super().ppf(q)

    assert not desim.replicate(SingleServerQueue(Late(rate=1)), n=5)["started"].any()


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize(
    ("model", "target", "message"),
    [
        (SingleServerQueue(), "servd", "no output 'servd'. Did you mean 'served'"),
        (SingleServerQueue(), "length", "length is an observed level"),
        (SingleServerQueue(), Reaches("lenght", 3), "Did you mean 'length'"),
        (
            SingleServerQueue(service=desim.Normal(mean=0, sd=1)),
            "served",
            "service gave a delay of -",
        ),
        (SingleServerQueue(Constant(value=0)), "served", "clock is stuck at time 0"),
    ],
)
def test_both_engines_name_a_fault(model, target, message, engine):
    with pytest.raises(UsageError, match=message):
        desim.Crude(model).estimate(target, n=100, engine=engine)
