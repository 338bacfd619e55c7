"""Ctrl-C. Each run would go on for ever, so one that ends has ended promptly."""

import json
import os
import signal
from contextlib import suppress

import attrs
import psutil
import pytest

import desim
from support.scaling import PATIENCE, Pair, Staged, is_gone, script, wait_for

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

ENDLESS = """
import contextlib, json, multiprocessing, os, pathlib, sys, warnings
from concurrent.futures import ProcessPoolExecutor
import attrs, desim
from desim.models import SingleServerQueue

place, engine, address = sys.argv[1:]
caller = os.getpid()

class Endless(desim.Estimator):
    def sample(self, target, batch):
        if batch.replications[0] == 0:
            return batch.run(self.model, target)
        if batch.replications[0] < 100:
            return batch.random()[:, 0]
        if place == "starting" or 100 < batch.replications[0] < 200:
            pathlib.Path(self.marker).touch()
        return batch.run(attrs.evolve(self.model, horizon=1e15), target)

estimator = Endless(SingleServerQueue())
estimator.marker = os.path.abspath("stuck")
with contextlib.ExitStack() as stack:
    options = {"workers": 1 if place == "serial" else 2}
    if place == "workers":
        from desim._parallel.processes import Processes
        Processes.short_handed = False
    elif place == "process pool":
        pool = ProcessPoolExecutor(2, multiprocessing.get_context("fork"))
        options = {"executor": stack.enter_context(pool)}
    elif place == "dask":
        from distributed import Client
        options = {"executor": stack.enter_context(Client(address))}
    warnings.simplefilter("ignore", desim.EstimateWarning)
    estimate = estimator.estimate("served", engine=engine, **options)
    working = [child.name for child in multiprocessing.active_children() if "Loky" in child.name]
print(json.dumps(estimate.to_dict() | {"working": working}))
"""


def stuck(process, folder):
    wait_for(lambda: (folder / "stuck").exists() or process.poll() is not None)
    assert process.poll() is None, process.communicate(timeout=PATIENCE)
    caller = psutil.Process(process.pid)
    return caller.children(recursive=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("place", "engine", "send"),
    [
        ("serial", "compiled", os.kill),
        ("threads", "compiled", os.killpg),
        ("starting", "simpy", os.killpg),
        ("workers", "simpy", os.killpg),
        ("process pool", "compiled", os.kill),
        ("process pool", "simpy", os.killpg),
        ("dask", "compiled", os.killpg),
    ],
)
def test_ctrl_c_gives_a_partial_estimate_and_leaves_nothing(place, engine, send, tmp_path, request):
    client = request.getfixturevalue("client") if place == "dask" else None
    address = client.scheduler.address if client else ""
    with script(tmp_path, ENDLESS, place, engine, address, TMPDIR=str(tmp_path)) as process:
        children = stuck(process, tmp_path)
        send(process.pid, signal.SIGINT)
        out, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, errors) == (0, "")
    estimate = json.loads(out)
    assert estimate["partial"]
    assert 0 < estimate["n"] <= 128
    assert "Interrupted" in estimate["warnings"][0]
    assert not estimate["working"]
    assert not list(tmp_path.glob("desim-job-*"))
    wait_for(lambda: all(map(is_gone, children)), 30)
    if client:
        wait_for(
            lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_keys)).values()),
            30,
        )


@pytest.mark.slow
def test_workers_do_not_outlive_a_killed_caller(tmp_path):
    with script(tmp_path, ENDLESS, "workers", "simpy", "", TMPDIR=str(tmp_path)) as process:
        children = stuck(process, tmp_path)
        process.kill()
        wait_for(lambda: all(map(is_gone, children)), 30)
        process.communicate(timeout=PATIENCE)
    assert children


@pytest.mark.slow
def test_a_local_cluster_leaves_ctrl_c_to_the_caller(client):
    before = client.run(os.getpid)
    estimator = Staged(Pair(), 50, lambda: os.kill(os.getpid(), signal.SIGINT))
    assert not estimator.estimate("sum", n=2000, executor=client).partial
    assert client.run(os.getpid) == before


@pytest.fixture
def press():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@attrs.frozen
class Forgiving(Pair):
    """Now and then a process meets Ctrl-C, and its parent carries on regardless."""

    press: object = None
    horizon: float = 2.0

    def simulate(self, run):
        def child():
            yield run.env.timeout(1)
            if run.draw("first") > 4:
                self.press()

        def parent():
            try:
                yield run.env.process(child())
            except KeyboardInterrupt:
                while run.env.now < self.horizon:
                    yield run.env.timeout(1)

        run.env.run(run.env.process(parent()))
        return {"one": run.draw("second")}


@pytest.mark.parametrize("horizon", [2.0, 1e18])
def test_a_ctrl_c_that_a_simpy_process_swallows_still_ends_the_run(press, horizon):
    with pytest.warns(desim.EstimateWarning, match="Interrupted"):
        estimate = desim.Crude(Forgiving(press=press, horizon=horizon)).estimate("one", seed=1)
    assert estimate.partial
    assert estimate.n < 1000


def test_a_ctrl_c_in_a_finaliser_ends_the_run_quietly(press, capsys):
    class Litter:
        def __del__(self):
            press()

    with pytest.warns(desim.EstimateWarning, match="Interrupted"):
        assert Staged(Pair(), 128, Litter).estimate("sum").n == 128
    assert not capsys.readouterr().err


def test_ctrl_c_propagates_while_there_is_no_estimate(press):
    class Tuned(desim.Crude):
        def prepare(self, target, pilot):
            with suppress(KeyboardInterrupt):
                pilot.map(lambda batch: press(), pilot.batch(10))
            return self

    for call in (
        lambda: Tuned(Pair()).estimate("sum"),
        lambda: Staged(Pair(), 0, press).estimate("sum"),
        lambda: desim.replicate(Forgiving(press=press)),
    ):
        with pytest.raises(KeyboardInterrupt):
            call()
    assert not desim.Crude(Pair()).estimate("sum", n=100).partial


def test_an_estimate_made_during_tuning_does_not_absorb_ctrl_c(press):
    class Nested(desim.Crude):
        def prepare(self, target, pilot):
            Staged(self.model, 50, press).estimate(target)
            return self

    with pytest.raises(KeyboardInterrupt):
        Nested(Pair()).estimate("sum")
