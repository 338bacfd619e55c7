"""Models and helpers for the tests of workers, interrupts and checkpoints."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import attrs
import psutil

import desim
from desim import Distribution, Exponential

#: No test of processes, nor any wait within one, may take longer than this many seconds.
PATIENCE = 120


@attrs.frozen
class Pair(desim.Model):
    """As cheap as a model on SimPy's engine can be."""

    first: Distribution = Exponential(rate=1.0)
    second: Distribution = Exponential(rate=2.0)

    def simulate(self, run):
        return {"sum": run.draw("first") + run.draw("second")}


class Staged(desim.Estimator):
    """Plain Monte Carlo that calls `act()` before the block that holds replication `at`."""

    def __init__(self, model, at, act):
        super().__init__(model)
        self.at, self.act = at, act

    def sample(self, target, batch):
        if self.at in batch.replications:
            self.act()
        return batch.run(self.model, target)


def figures(estimate):
    """All that must not depend on where, or in how many sittings, a run took place."""
    plain = estimate.to_dict()
    return plain | {"seconds": None, "efficiency": None, "history": estimate.history}


def timeless(plain):
    if isinstance(plain, dict):
        return {k: timeless(v) for k, v in plain.items() if k not in ("seconds", "efficiency")}
    return [timeless(member) for member in plain] if isinstance(plain, list) else plain


def wait_for(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def process_pool(size, method):
    """Its processes are killed at the end, since one that is stuck would be waited for for ever."""
    pool = ProcessPoolExecutor(size, multiprocessing.get_context(method))
    try:
        yield pool
    finally:
        for process in list(pool._processes.values()):
            process.kill()
        pool.shutdown()


@contextmanager
def script(folder, source, *arguments, **environ):
    """Runs `source` in a process group of its own, which is killed if the test leaves it."""
    path = Path(folder) / "script.py"
    path.write_text(source)
    process = subprocess.Popen(
        [sys.executable, path, *map(str, arguments)],
        cwd=folder,
        env=os.environ
        | {"PYTHONPATH": os.pathsep.join(map(str, Path(__file__).parents[1:3]))}
        | environ,
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.communicate(timeout=PATIENCE)
