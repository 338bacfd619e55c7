"""When compiled code is used, what SimPy takes over, and what the user is told."""

import _thread
import random
import threading

import attrs
import numpy as np
import pytest
from click.testing import CliRunner

import desim
from desim._cli import main
from desim._engines.native import account, comparing, support
from support.compiling import needs_compiler

pytestmark = [needs_compiler, pytest.mark.slow]
RARE_CASES, SETTINGS = [], {"scale": 1.0}


@attrs.frozen
class Draws(desim.Model):
    x: desim.Distribution = desim.Uniform(low=0, high=1)
    #: The share of replications that take the branch, and what happens there.
    share: float = 0.0
    branch: str = "note"
    draws: int = 1

    def simulate(self, run):
        x = run.draw("x")
        total = sum(run.draw("x") for _ in range(self.draws))
        if self.branch == "print":
            print(f"{x:.3f}")
        if x < self.share:
            total += self.rarely(x)
        return {"x": x, "total": total * SETTINGS["scale"]}

    def rarely(self, x):
        if self.branch == "fail":
            return {}["absent"]
        if self.branch == "recurse":
            return self.rarely(x)
        if self.branch == "random":
            return 0 * random.random()
        while self.branch == "loop":
            pass
        if self.branch == "rescale":
            SETTINGS["scale"] += 1
        RARE_CASES.append(x)
        return 1


@pytest.fixture(autouse=True)
def _fresh_globals():
    RARE_CASES.clear()
    SETTINGS["scale"] = 1.0


def replicated(model, n, engine):
    """Without the audit, which runs some replications again."""
    from desim._engines.choice import Engines
    from desim._streams.source import UniformSource

    engines = Engines(engine, replications=n)
    return engines.run(engines.plan(model), UniformSource(0, np.arange(n)), audited=False)


def test_simpy_runs_the_replications_that_give_up_and_no_side_effect_is_lost():
    outcomes = replicated(Draws(share=0.05), 300, "compiled")
    x = outcomes.outputs["x"]
    assert outcomes.engine == "native"
    assert RARE_CASES == x[x < 0.05].tolist() != []


def test_later_replications_see_what_simpy_has_changed():
    model = Draws(share=0.02, branch="rescale")
    found = replicated(model, 200, "compiled").outputs["total"]
    assert SETTINGS["scale"] > 2
    SETTINGS["scale"] = 1.0
    assert found.tolist() == replicated(model, 200, "simpy").outputs["total"].tolist()


def test_what_is_printed_comes_once_and_in_order(capsys):
    x = replicated(Draws(share=0.05, branch="print"), 200, "compiled").outputs["x"]
    assert capsys.readouterr().out.split() == [f"{value:.3f}" for value in x]


@pytest.mark.parametrize(("branch", "error"), [("fail", KeyError), ("recurse", RecursionError)])
def test_errors_are_pythons_own(branch, error):
    raised = {}
    for engine in ("compiled", "simpy"):
        with pytest.raises(error) as raised[engine]:
            desim.replicate(Draws(share=0.005, branch=branch), 2000, engine=engine)
    assert raised["compiled"].traceback[-1].name == "rarely"
    assert raised["compiled"].value.__notes__ == raised["simpy"].value.__notes__


def test_ctrl_c_gets_through_an_endless_loop():
    from support.compiling import compiled

    timer = threading.Timer(2, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            compiled(Draws(branch="loop").rarely, 0)
    finally:
        timer.cancel()
    assert compiled(max, 1, 2) == 2


def test_insisting_raises_only_if_simpy_would_do_most_of_the_work():
    with pytest.raises(desim.UsageError, match=r"call of random.*line \d+ of .*test_safety_net"):
        desim.replicate(Draws(share=0.9, branch="random"), 3, engine="compiled")
    assert len(desim.replicate(Draws(share=0.2), 50, engine="compiled")["x"]) == 50


def test_the_choice_goes_by_the_amount_of_work(monkeypatch):
    monkeypatch.setattr(account, "WORTH_COMPILING", 20_000)
    assert replicated(Draws(draws=100), 30, "auto").engine == "simpy"
    assert replicated(Draws(draws=100), 3000, "auto").engine == "native"
    assert replicated(Draws(draws=100, share=1), 3000, "auto").engine == "simpy"
    assert len(RARE_CASES) == 3000


def test_only_the_start_of_a_very_long_replication_runs_on_simpy(monkeypatch):
    monkeypatch.setattr(comparing, "_MOST_STEPS", 1000)
    model = Draws(draws=5000)
    found, expected = (replicated(model, 1, engine) for engine in ("auto", "simpy"))
    assert (found.engine, found.outputs["total"]) == ("native", expected.outputs["total"])


def test_a_difference_between_the_engines_is_told_and_simpy_takes_over(monkeypatch):
    from desim._engines.native.runtime.intrinsics import SUBSTITUTES

    def rounded(x):
        return x

    @attrs.frozen
    class Miscompiled(Draws):
        def simulate(self, run):
            return {"x": rounded(run.draw("x"))}

    monkeypatch.setitem(SUBSTITUTES, id(rounded), SUBSTITUTES[id(round)])
    with pytest.warns(desim.EstimateWarning, match="differ on Miscompiled, in the output x"):
        found = desim.Crude(Miscompiled()).estimate("x", n=200, engine="compiled")
    assert found.engine == "simpy"
    assert found.value == desim.Crude(Miscompiled()).estimate("x", n=200, engine="simpy").value


def test_new_values_need_no_compiling_and_the_cache_serves_a_new_process(monkeypatch, tmp_path):
    from desim._engines.native.compiler.linker import Linker, linker
    from desim._engines.native.compiler.translator import Subject

    replicated(Draws(), 20, "compiled")
    before = linker().compiled
    replicated(Draws(x=desim.Exponential(rate=3), draws=7), 20, "compiled")
    assert linker().compiled == before

    monkeypatch.setenv("DESIM_CACHE_DIR", str(tmp_path))

    def units_compiled():
        fresh = Linker()
        fresh.load(Subject((lambda: None).__code__))
        return fresh.compiled

    assert units_compiled() > 0
    assert units_compiled() == 0
    for file in (tmp_path / "native").iterdir():
        file.write_bytes(file.read_bytes()[:-1])
    assert units_compiled() > 0


def test_explain_names_the_line_and_the_remedy():
    found = desim.explain(Draws(share=0.9))
    assert (found.engine, found.tried, RARE_CASES) == ("simpy", 10, [])
    (obstacle,) = found.obstacles
    assert "RARE_CASES.append(x)" in obstacle
    assert "an object that simulate makes" in obstacle
    assert "Draws.simulate compiles: 10 of 10" in str(desim.explain(Draws()))


def test_explain_from_the_command_line():
    result = CliRunner().invoke(main, ["explain", "queue"], catch_exceptions=False)
    assert "has a kernel" in result.output
    assert "simulate compiles" in result.output


def test_an_unknown_python_runs_on_simpy_and_says_so(monkeypatch):
    monkeypatch.setattr(support, "VERSIONS", ((2, 7),))
    monkeypatch.setattr(account, "WORTH_COMPILING", 0)
    assert replicated(Draws(), 30, "auto").engine == "simpy"
    assert "reads the bytecode of CPython 2.7" in str(desim.explain(Draws()))
