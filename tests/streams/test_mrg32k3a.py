import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from desim import MRG32k3a, UsageError
from desim._streams import bulk, jumps
from support.goodness_of_fit import assert_counts_fit, assert_fits

M1, M2 = 4294967087, 4294944443


def plain(state, count):
    """The published recurrence in Python's integers: the uniforms, and the state after them."""
    x, y, uniforms = list(state[:3]), list(state[3:]), []
    for _ in range(count):
        x.append((1403580 * x[-2] - 810728 * x[-3]) % M1)
        y.append((527612 * y[-1] - 1370589 * y[-3]) % M2)
        uniforms.append(((x[-1] - y[-1]) % M1 or M1) * 2.328306549295727688e-10)
    return uniforms, (*x[-3:], *y[-3:])


def test_known_values():
    assert MRG32k3a().state == (12345,) * 6
    first = [0.12701112204657714, 0.3185275653967945, 0.3091860155832701]
    assert MRG32k3a().random(3).tolist() == first
    second_stream = (3692455944, 1366884236, 2968912127, 335948734, 4161675175, 475798818)
    assert MRG32k3a(stream=1).state == second_stream
    second_substream = (870504860, 2641697727, 884013853, 339352413, 2374306706, 3651603887)
    assert MRG32k3a(substream=1).state == second_substream


@pytest.mark.parametrize("count", [0, 1, 7, 17, 1055, 1056, 1057, 8448, 20_001])
def test_bulk_and_scalar_draws_match_plain_integers(count):
    in_bulk, singly = MRG32k3a(3, 2, 1), MRG32k3a(3, 2, 1)
    uniforms, state = plain(in_bulk.state, count)
    assert in_bulk.random(count).tolist() == uniforms
    assert [singly.random() for _ in range(count)] == uniforms
    assert in_bulk.state == singly.state == state


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.integers(0, 2**70),
    st.lists(st.tuples(st.sampled_from(["bulk", "single", "jump"]), st.integers(0, 1200))),
)
def test_any_mix_of_draws_and_jumps_follows_one_sequence(seed, moves):
    stream = MRG32k3a(seed)
    state = stream.state
    for kind, count in moves[:6]:
        uniforms, state = plain(state, count)
        if kind == "jump":
            stream.advance(count)
        elif kind == "bulk":
            assert stream.random(count).tolist() == uniforms
        else:
            assert [stream.random() for _ in range(count)] == uniforms
    assert stream.state == state


def test_states_side_by_side_match_plain_integers_at_the_extremes():
    words = [(0, 0, 1), (-1, -1, -1), (0, -1, 0), (-1, 0, -1), (1, 1, 1), (0, 0, -1)]
    starts = [(*(w % M1 for w in x), *(w % M2 for w in y)) for x in words for y in words]
    states = np.array(starts, dtype=float)
    rows = bulk.uniforms(states, 19)
    assert ((rows > 0) & (rows < 1)).all()
    for start, row, end in zip(starts, rows, states, strict=True):
        assert (row.tolist(), tuple(end)) == plain(start, 19)


def test_spaced_states_are_the_substreams():
    spaced = bulk.spaced(MRG32k3a(5).state, jumps.SUBSTREAM, 4)
    assert [tuple(row) for row in spaced] == [MRG32k3a(5, 0, i).state for i in range(4)]


def test_jumps_reach_streams_and_substreams_and_go_back():
    stream = MRG32k3a(9)
    stream.advance(3 * 2**127 + 5 * 2**76)
    assert stream.state == MRG32k3a(9, 3, 5).state
    drawn = [stream.random() for _ in range(5)]
    stream.advance(-5)
    assert stream.random(5).tolist() == drawn


def test_seeds_give_distinct_and_unrelated_streams():
    firsts = np.array([MRG32k3a(seed).random(2) for seed in range(2000)])
    assert len(np.unique(firsts[:, 0])) == 2000
    assert_fits(firsts[:, 0], stats.uniform())
    assert abs(np.corrcoef(firsts[1:, 0], firsts[:-1, 0])[0, 1]) < 4 / np.sqrt(2000)


def test_successive_pairs_fill_the_square():
    pairs = MRG32k3a().random(200_000).reshape(-1, 2)
    counts = np.histogram2d(*pairs.T, bins=20, range=[(0, 1), (0, 1)])[0]
    assert_counts_fit(counts.ravel(), np.full(400, 1 / 400))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_clone_keeps_the_exact_state(clone):
    stream = MRG32k3a(4)
    stream.random()
    assert clone(stream).state == stream.state == plain(MRG32k3a(4).state, 1)[1]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: MRG32k3a(-1), "seed must be at least 0"),
        (lambda: MRG32k3a(1.5), "seed must be a whole number"),
        (lambda: MRG32k3a(None), "seed must be a whole number"),
        (lambda: MRG32k3a(stream=2**63), "streams"),
        (lambda: MRG32k3a(substream=2**51), "substreams"),
        (lambda: MRG32k3a().random(-1), "size"),
        (lambda: MRG32k3a().advance(0.5), "steps"),
        (lambda: MRG32k3a().integers(3, 2), "at least low"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(UsageError, match=words):
        call()
