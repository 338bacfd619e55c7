import copy

import numpy as np
import pytest

import desim
from desim import FallsTo, QuasiMonteCarlo, Reaches, SobolStream
from desim.models import Cantilever, Inventory, Sum
from support.known_answers import assert_close, variance

UNIFORMS = Sum([desim.Uniform(low=0, high=1)] * 2)


def test_a_smooth_conditional_form_converges_far_faster_than_at_random():
    estimator = QuasiMonteCarlo(desim.ConditionalMC(Cantilever()))
    estimate = estimator.estimate(FallsTo("displacement", 5), n=8_192)
    assert_close(estimate, 0.906688, within=1e-4, error_of_exact=3e-7)
    assert estimate.n == 8_192


def test_an_inputs_later_draws_get_coordinates_too():
    model = Inventory(days=3, reorder_point=0, order_up_to=300, holding_cost=0)
    every, first = (
        QuasiMonteCarlo(model, dimensions=count).estimate("profit", n=4_096) for count in (256, 2)
    )
    for estimate in (every, first):
        assert_close(estimate, 100, within=0.01)
    assert variance(every) < variance(first) / 100


def test_a_scrambling_may_be_larger_than_what_is_held_at_once():
    model = Sum([desim.Uniform(low=0, high=1)] * 130)
    estimate = QuasiMonteCarlo(model, points=16_384).estimate("total", n=32_768)
    # Only a whole scrambling puts one point in each of 16,384 intervals of every coordinate.
    assert estimate.value == pytest.approx(65, abs=1e-4)


def points(stream, count, width):
    rows = []
    for _ in range(count):
        rows.append(stream.random(width))
        stream.next_substream()
    return np.array(rows)


def test_substream_i_is_point_i_of_a_net():
    stream = SobolStream(2, seed=3)
    table = points(stream, 256, 4)
    for across in (1, 16, 256):
        cells = np.floor(table[:, :2] * (across, 256 // across))
        assert len(np.unique(cells, axis=0)) == 256
    assert len(np.unique(table)) == table.size
    stream.reset_stream()
    stream.skip_substreams(200)
    assert stream.random() == table[200, 0]
    twin = copy.copy(stream)
    assert [*stream.random(3), *twin.random(3)] == [*table[200, 1:]] * 2
    stream.reset_substream()
    assert stream.random() == table[200, 0] != SobolStream(2, seed=4).random()


def test_inputs_that_share_a_stream_share_each_point():
    stream = SobolStream(2)
    streams = dict.fromkeys(desim.inputs(UNIFORMS), stream)
    estimate = desim.Crude(UNIFORMS).estimate(Reaches("total", 1.5), n=1_024, streams=streams)
    assert estimate.value == np.mean(points(stream, 1_024, 2).sum(axis=1) >= 1.5)


def test_uses_of_sobol_points_that_would_mislead_are_refused():
    two = {"terms[0]": SobolStream(1), "terms[1]": SobolStream(1, seed=1)}
    with pytest.raises(desim.UsageError, match="one SobolStream"):
        desim.Crude(UNIFORMS).estimate("total", streams=two)
    for estimator in (desim.Antithetic(UNIFORMS), desim.Stratified(UNIFORMS, "terms[0]")):
        with pytest.raises(desim.UsageError, match="cannot take a SobolStream"):
            estimator.estimate("total", streams={"terms[1]": SobolStream(1)})
    with pytest.raises(desim.UsageError, match="cannot take streams="):
        QuasiMonteCarlo(UNIFORMS).estimate("total", streams={"terms[0]": desim.MRG32k3a()})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 1000}, "power of 2"),
        ({"dimensions": 0}, "at least 1"),
        ({"dimensions": 10**6}, "at most"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(desim.UsageError, match=message):
        QuasiMonteCarlo(UNIFORMS, **options)
