from itertools import combinations

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import ConditionalMC, Constant, Exponential, FallsTo, Reaches
from desim.models import ActivityNetwork
from support.known_answers import assert_close, assert_mean, variance

NETWORK, LATE = ActivityNetwork(), Reaches("duration", 90)


def test_at_the_means_the_project_takes_48_2():
    fixed = ActivityNetwork(
        [Constant(value=distribution.mean) for distribution in NETWORK.durations]
    )
    assert fixed.run()["duration"] == pytest.approx(48.2)


def test_the_known_mean_tail_and_difference():
    durations = list(NETWORK.durations)
    durations[2], durations[4] = Exponential(mean=10), Exponential(mean=18.5)
    before, after = (
        desim.replicate(model, 400_000, engine="compiled")["duration"]
        for model in (NETWORK, ActivityNetwork(durations))
    )
    assert_mean(before, 64.012, within=0.001, error_of_exact=0.005)
    assert_mean(before >= 90, 0.11301, within=0.005, error_of_exact=0.00004)
    assert_mean(after - before, 1.533, within=0.005, error_of_exact=0.001)
    assert_mean(after == before, 0.679, within=0.002, error_of_exact=0.0003)
    assert_mean((after - before - 1.533) ** 2, 9.16, within=0.01, error_of_exact=0.003)
    assert (before.var() + after.var()) / np.var(after - before) == pytest.approx(106, rel=0.03)


def test_conditioning_cuts_the_variance_about_4_times_and_controls_cut_it_further():
    conditional = ConditionalMC(NETWORK).estimate(LATE, n=30_000)
    controlled = desim.ControlVariates(ConditionalMC(NETWORK)).estimate(LATE, n=10_000)
    for estimate in (conditional, controlled):
        assert_close(estimate, 0.11301, within=0.01, error_of_exact=0.00004)
    assert 0.1002 / variance(conditional) == pytest.approx(0.1002 / 0.0246, rel=0.1)
    assert variance(controlled) < 0.0246 / 2


def test_the_cut_that_is_found_for_a_graph_beats_the_published_one():
    renamed = ActivityNetwork(arcs=[(f"n{a}", f"n{b}") for a, b in NETWORK.arcs])
    found, given_cut = (
        ConditionalMC(model).estimate(LATE, n=3_000)
        for model in (renamed, ActivityNetwork(cut=[12, 9, 5, 4]))
    )
    assert found.value == pytest.approx(given_cut.value, rel=1e-12)
    assert_close(found, 0.11301, within=0.015)
    assert variance(found) < 0.0246 / 3


ARCS = st.lists(st.sampled_from(list(combinations(range(6), 2))), min_size=1, max_size=8)


def paths(arcs, node):
    leaving = [i for i, (tail, _) in enumerate(arcs) if tail == node]
    return [[i, *rest] for i in leaving for rest in paths(arcs, arcs[i][1])] or [[]]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(arcs=ARCS, data=st.data())
def test_any_acyclic_graph_with_ties_rounding_and_negative_times(arcs, data):
    times = [data.draw(st.sampled_from([-1, 0, 0.1, 0.2, 0.3, 0.7])) for _ in arcs]
    firsts = {tail for tail, _ in arcs} - {head for _, head in arcs}
    routes = [path for node in firsts for path in paths(arcs, node)]
    model = ActivityNetwork([Constant(value=time) for time in times], arcs)
    duration = model.run()["duration"]
    assert duration == pytest.approx(max(sum(max(times[i], 0) for i in path) for path in routes))

    run = type("Run", (), {"draw": lambda self, name: desim.inputs(model)[name].value})()
    for level in (duration, round(duration, 6), np.nextafter(duration, 9), duration - 0.05, -1):
        assert model.conditional(run, Reaches("duration", level)) == (duration >= level)
        assert model.conditional(run, FallsTo("duration", level)) == (duration <= level)

    cut = data.draw(st.sets(st.integers(0, len(arcs) - 1)))
    if all(len(cut.intersection(path)) == 1 for path in routes):
        assert attrs.evolve(model, cut=cut).cut == tuple(cut)
    else:
        with pytest.raises(desim.UsageError, match="exactly once"):
            attrs.evolve(model, cut=cut)


def test_the_conditional_form_allows_for_the_atom_at_zero():
    model = ActivityNetwork([Constant(value=2), desim.Normal(mean=0, sd=1)], [(0, 1), (1, 2)])
    answers = {
        Reaches("duration", 2): 1.0,
        FallsTo("duration", 2): 0.5,
        FallsTo("duration", 1.9): 0.0,
        Reaches("duration", 3): 0.15865525393,
    }
    run = type("Run", (), {"draw": lambda self, name: 2})()
    assert {target: model.conditional(run, target) for target in answers} == pytest.approx(answers)


def test_a_far_tail_keeps_its_digits():
    parallel = ActivityNetwork([Exponential(rate=1)] * 2, [(0, 1), (0, 1)])
    estimate = ConditionalMC(parallel).estimate(Reaches("duration", 300), n=10)
    assert estimate.value == pytest.approx(2 * np.exp(-300), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"arcs": [*NETWORK.arcs[:-1], (7, 1)]}, "must be acyclic, but it has the cycle .*7"),
        ({"arcs": [*NETWORK.arcs[:-1], (7, 7)]}, "cycle 7 → 7"),
        ({"arcs": NETWORK.arcs[:-1]}, "12 arcs but 13 durations"),
        ({"arcs": [(0, 1, 2)]}, "pair"),
        ({"cut": (4, 5, 6, 8)}, r"arcs \[0, 3, 7, 9, 10\] crosses \[4, 5, 6, 8\] nowhere"),
        ({"cut": (0, 1, 4)}, "more than once"),
        ({"cut": (0, 13)}, "from 0 to 12"),
        ({"durations": [], "arcs": []}, "one or more distributions"),
        ({"durations": Exponential(rate=1)}, "sequence of distributions"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(desim.UsageError, match=message):
        ActivityNetwork(**fields)
