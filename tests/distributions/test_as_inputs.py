"""The toolbox's laws as inputs of a model."""

import attrs
import numpy as np
import pytest

import desim
from desim.mcmc import MallowsHamming
from desim.teaching import LCG


@attrs.frozen
class ThreeDraws(desim.Model):
    first: desim.Distribution = desim.Uniform(low=0, high=1)
    second: desim.Distribution = desim.Uniform(low=0, high=1)

    def simulate(self, run):
        return {f"draw {i}": float(np.ravel(run.draw("second"))[-1]) for i in range(3)}


@pytest.mark.parametrize(
    "law",
    [
        desim.Truncated(desim.Normal(mean=0, sd=1), low=10),
        desim.Truncated(desim.Poisson(mean=3), low=0),
        desim.Rejection.stepped(lambda x: x * (1 - x), edges=[0, 0.2, 1]),
        desim.Permutation(n=9, k=4),
        desim.Sphere(dimensions=3),
        MallowsHamming(centre=[2, 0, 1], concentration=0.5, symbols=7),
    ],
    ids=lambda law: type(law).__name__,
)
def test_an_input_draws_from_its_own_substream(law):
    def expected(stream):
        return pytest.approx(law.sample(stream, 3).reshape(3, -1)[:, -1].tolist(), rel=1e-14)

    model = ThreeDraws(second=law)
    outputs = model.run(seed=2, replication=5)
    assert list(outputs.values()) == expected(desim.MRG32k3a(2, 1, 5))
    outputs = model.run(streams={"second": LCG(multiplier=12, modulus=101)})
    assert list(outputs.values()) == expected(LCG(multiplier=12, modulus=101))
