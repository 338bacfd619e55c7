"""`run.generator`, generators that a model seeds itself, and `Run.of`."""

import copy
import math
import random

import numpy as np
import pytest
import simpy
from scipy import stats

import desim
from desim._engines.choice import Engines
from desim._streams.source import UniformSource
from support.known_answers import assert_close
from support.tilt_kinds import Script, tilt_of


def mixed(run):
    own = run.generator("own").exponential()
    return {"own": own, "next": run.generator("own").exponential(), "sum": own + run.draw("a")}


def test_numbers_depend_on_the_seed_the_replication_and_the_name_alone():
    def others_first(run):
        other = run.generator("other").exponential()
        return mixed(run) | {"other": other}

    own = desim.replicate(Script(mixed), 50, seed=3)
    assert len({*own["own"], *own["next"], *desim.replicate(Script(mixed), 50)["own"]}) == 150
    again = desim.replicate(Script(others_first, a=desim.Exponential(rate=9)), 50, seed=3)
    assert np.array_equal(own["own"], again["own"])
    assert not np.isin(again["other"], own["own"]).any()
    assert Script(mixed).run(seed=3, replication=7)["own"] == own["own"][7]


def test_it_is_not_tilted_and_is_replayed():
    model = Script(mixed)
    trace = desim.trace(model, replication=4, tilt=tilt_of("fixed", model, a=0.1))
    assert trace.outputs["own"] == model.run(replication=4)["own"]
    assert trace.replay(model) == trace.outputs


@pytest.mark.parametrize(
    "estimator",
    [
        desim.Crude,
        desim.Antithetic,
        desim.Splitting,
        lambda model: desim.ImportanceSampling(model, tilt_of("fixed", model, a=0.5)),
    ],
)
def test_estimates_allow_for_its_numbers_and_do_not_warn(estimator):
    estimate = estimator(Script(mixed)).estimate(desim.Reaches("sum", 3), n=2000)
    assert_close(estimate, 4 * math.exp(-3), within=0.1)


def test_a_clone_has_its_parents_past_and_a_future_of_its_own():
    numbers = []

    def body(run):
        numbers.append([])
        for count in range(4):
            numbers[-1].append(run.generator("own").random())
            run.observe("n", count)
            yield run.env.timeout(1)

    engines, source = Engines("simpy"), UniformSource(0, np.arange(1))
    plan = engines.plan(Script(body), stop=desim.Reaches("n", 9))
    particles = engines.particles(plan, source, desim.MRG32k3a(), None)
    clone = particles.clone(particles.start().branch_point(0.5))
    particles.clone(clone.branch_point(1.5))
    particles.start()
    first, child, grandchild, second = np.array(numbers)
    assert (first == child).tolist() == [True, True, False, False]
    assert (child == grandchild).tolist() == [True, True, True, False]
    assert not (first == second).any()


def test_a_generator_needs_a_name():
    with pytest.raises(desim.UsageError, match="takes a name"):
        Script(lambda run: run.generator(42)).run()


def test_the_run_of_an_environment_is_the_one_that_simulate_was_given():
    kept = []

    def body(run):
        kept.append(run.env)
        assert desim.Run.of(run.env) is run
        yield desim.Run.of(run.env).delay("a")

    Script(body).run()
    assert [record.kind for record in desim.trace(Script(body))] == ["delay", "fire"]
    for env in (*kept, simpy.Environment(), None):
        with pytest.raises(desim.UsageError, match=r"env = run\.env"):
            desim.Run.of(env)


SEEDED = {
    "default_rng": lambda seed: np.random.default_rng(seed).random(),
    "RandomState": lambda seed: np.random.RandomState(seed).random(),
    "spawned": lambda seed: np.random.default_rng(
        np.random.SeedSequence(seed).spawn(2)[1]
    ).random(),
    "rvs": lambda seed: stats.expon.rvs(random_state=seed),
    "Random": lambda seed: random.Random(seed).random(),
}


@pytest.mark.parametrize("kind", SEEDED)
def test_a_generator_that_is_seeded_alike_in_each_replication_warns(kind):
    with pytest.warns(
        desim.EstimateWarning, match=r"seeds or copies a random generator.*run\.generator"
    ):
        desim.replicate(Script(lambda run: {"x": run.draw("a") + SEEDED[kind](42)}), 5)


KEPT = {"Generator": np.random.default_rng(1), "Random": random.Random(1)}


def in_a_branch(run):
    return {"x": np.random.default_rng(1).random() if run.draw("a") > 1 else 0}


def at_the_end(run):
    return {"x": sum(run.draw("a") for _ in range(1500)) + stats.norm.rvs(random_state=1)}


def copying(kind):
    return lambda run: {"x": run.draw("a") + copy.deepcopy(KEPT[kind]).random()}


@pytest.mark.parametrize("body", [in_a_branch, at_the_end, *map(copying, KEPT)])
def test_the_same_numbers_are_noticed_wherever_they_come_from(body):
    if body.__name__ == "<lambda>" and np.__version__ < "2":
        pytest.skip("Older NumPy restores a copy's state out of sight.")
    with pytest.warns(desim.EstimateWarning, match="seeds or copies a random generator"):
        desim.replicate(Script(body), 5)


@pytest.mark.parametrize("kind", SEEDED)
def test_a_seed_that_comes_from_the_run_passes(kind):
    def body(run):
        return {"x": SEEDED[kind](int(run.generator("seeds").integers(2**31)))}

    assert len(set(desim.replicate(Script(body), 5)["x"])) == 5
