"""What every RandomStream promises, and what each adapter adds."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from desim import AntitheticStream, MRG32k3a, NumPyStream, UsageError
from desim.teaching import LCG, MRG
from support.goodness_of_fit import assert_fits

STREAMS = {
    "MRG32k3a": lambda: MRG32k3a(1),
    "antithetic": lambda: AntitheticStream(MRG32k3a(1)),
    "PCG64": lambda: NumPyStream(np.random.PCG64(1)),
    "SFC64": lambda: NumPyStream(np.random.Generator(np.random.SFC64(1))),
    "MT19937": lambda: NumPyStream(np.random.MT19937(1)),
    "LCG": lambda: LCG(multiplier=48271, modulus=2**31 - 1),
    "MRG": lambda: MRG(multipliers=[0, 1403580, -810728], modulus=4294967087),
}


@pytest.fixture(params=STREAMS)
def make(request):
    return STREAMS[request.param]


def test_bulk_draws_equal_single_ones(make):
    stream = make()
    assert [stream.random() for _ in range(50)] == make().random(50).tolist()
    assert stream.random(0).shape == (0,)


def test_uniforms_and_integers_fit(make):
    stream = make()
    assert_fits(stream.random(5000), stats.uniform())
    assert_fits([stream.integers(-2, 3) for _ in range(3000)], stats.randint(-2, 4))


def test_substreams_do_not_depend_on_what_was_drawn(make):
    stream, other = make(), make()
    first = stream.random(5).tolist()
    for _ in range(3):
        stream.random()
        stream.next_substream()
    other.skip_substreams(3)
    fourth = stream.random(5).tolist()
    assert fourth == other.random(5).tolist() != first
    stream.reset_substream()
    assert stream.random(5).tolist() == fourth
    stream.reset_stream()
    assert stream.random(5).tolist() == first


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_clone_goes_on_from_the_same_place_by_itself(make, clone):
    stream = make()
    stream.random()
    twin = clone(stream)
    assert [twin.random() for _ in range(40)] == [stream.random() for _ in range(40)]


def test_antithetic_uniforms_mirror_the_plain_ones():
    assert np.array_equal(AntitheticStream(MRG32k3a()).random(9), 1 - MRG32k3a().random(9))


def test_numpy_stream_follows_its_generator_and_leaves_it_alone():
    generator = np.random.default_rng(7)
    assert np.array_equal(NumPyStream(generator).random(9), generator.random(9))


@pytest.mark.parametrize("adapter", [NumPyStream, AntitheticStream])
def test_an_adapter_refuses_a_seed_in_place_of_its_source(adapter):
    with pytest.raises(UsageError, match="not 7"):
        adapter(7)
