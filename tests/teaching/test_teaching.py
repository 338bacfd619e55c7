import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from desim import Bernoulli, MRG32k3a, UsageError
from desim.teaching import LCG, MRG, von_neumann, xor_pairs
from support.known_answers import assert_within_errors


def test_multiplier_12_modulo_101():
    generator = LCG(multiplier=12, modulus=101)
    assert [generator.step(), generator.step(), generator.random()] == [12, 43, 11 / 101]
    assert generator.period() == 100
    assert generator.state == (11,)


def test_multiplier_51_puts_pairs_on_two_lines():
    uniforms = LCG(multiplier=51, modulus=101).random(101)
    assert set(np.round(2 * uniforms[1:] - uniforms[:-1], 12)) == {0, 1}


def test_periods():
    assert LCG(multiplier=5, increment=3, modulus=16).period() == 16
    assert LCG(multiplier=2, modulus=24).period() == 2  # 1, 2, 4, and then 8, 16 for ever.
    assert MRG(multipliers=[1, 1], modulus=10, start=[0, 1]).period() == 60  # Fibonacci's digits.


def test_uniforms_stay_inside_the_open_interval():
    assert LCG(multiplier=5, increment=3, modulus=16).random(16).min() == 1 / 32
    assert LCG(multiplier=-1, modulus=2**64).random() < 1


def test_two_mrgs_are_the_halves_of_mrg32k3a():
    first = MRG(multipliers=[0, 1403580, -810728], modulus=4294967087, start=[12345] * 3)
    second = MRG(multipliers=[527612, 0, -1370589], modulus=4294944443, start=[12345] * 3)
    first.advance(2**127)
    second.advance(2**127)
    assert first.state + second.state == MRG32k3a(stream=1).state


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.integers(2, 2**70), st.integers(), st.integers(), st.integers(0, 300))
def test_jumping_equals_stepping(modulus, a, b, steps):
    def generators():
        yield LCG(multiplier=a % (modulus - 1) + 1, increment=b, modulus=modulus)
        yield MRG(multipliers=[a, b, 1], modulus=modulus)

    for jumper, stepper in zip(generators(), generators(), strict=True):
        jumper.advance(steps)
        stepper.random(steps)
        assert jumper.state == stepper.state


def test_substreams_lie_spacing_apart():
    generator = LCG(multiplier=12, modulus=101, spacing=7)
    generator.skip_substreams(2)
    assert generator.state == (12**14 % 101,)


def test_cleaners_on_each_pair():
    bits = [0, 0, 0, 1, 1, 0, 1, 1, 1]
    assert xor_pairs(bits).tolist() == [0, 1, 1, 0]
    assert von_neumann(bits).tolist() == [0, 1]
    assert von_neumann([]).size == 0


@pytest.mark.parametrize(("cleaner", "share"), [(xor_pairs, 0.42), (von_neumann, 0.5)])
def test_cleaners_reduce_the_bias(cleaner, share):
    cleaned = cleaner(Bernoulli(p=0.7).sample(MRG32k3a(), 400_000))
    assert len(cleaned) > 80_000
    assert_within_errors(cleaned.mean(), math.sqrt(0.25 / len(cleaned)), share)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: LCG(multiplier=3, modulus=1), "modulus"),
        (lambda: LCG(multiplier=7, modulus=7), "multiplier"),
        (lambda: LCG(multiplier=3, modulus=7, start=0), "all 0"),
        (lambda: LCG(multiplier=3, modulus=7, start=7), "below the modulus"),
        (lambda: LCG(multiplier=3, modulus=7).advance(-1), "steps"),
        (lambda: LCG(multiplier=48271, modulus=2**31 - 1).period(limit=100), "No cycle"),
        (lambda: MRG(multipliers=[1, 2], modulus=7, start=[1]), "2 values"),
        (lambda: MRG(multipliers=[1, 2], modulus=7, start=1), "sequences"),
        (lambda: MRG(multipliers=[], modulus=7), "multiplier"),
        (lambda: xor_pairs([0, 2]), "zeros and ones"),
        (lambda: von_neumann("0110"), "zeros and ones"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(UsageError, match=words):
        call()
