import logging
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path

import loky
import numpy as np
import pytest

from desim._parallel import processes
from support.scaling import PATIENCE, process_pool


@contextmanager
def bounded():
    """Fails whatever is still waiting after `PATIENCE`, and then any clean-up that waits too."""
    if not hasattr(signal, "setitimer"):
        yield
        return
    before = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("waited in vain"))
    timer = signal.setitimer(signal.ITIMER_REAL, PATIENCE, 10)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, before)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    waits_for_processes = item.path.parent.name in ("checkpoints", "parallel")
    with bounded() if waits_for_processes else nullcontext():
        return (yield)


pytest_runtest_setup = pytest_runtest_teardown = pytest_runtest_call


@pytest.fixture(scope="session", autouse=True)
def quick_starts(tmp_path_factory):
    """Starting processes is most of what these tests cost."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin.
        if not Path(np.__cached__).exists():  # Each would compile NumPy, SciPy and Numba anew.
            patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
            patch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.mktemp("bytecode")))
        yield


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heeded():
    """A run that a shell started in the background ignores it, and its tests would never end."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def shared(quick_starts):
    """Holds what is too costly to start for each test."""
    stack = ExitStack()
    yield stack
    with bounded():
        stack.close()


@pytest.fixture(scope="session")
def shared_client(shared):
    distributed = pytest.importorskip("distributed")
    import dask

    quiet = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.worker.memory.monitor-interval": "1h",
    }
    shared.enter_context(dask.config.set(quiet))
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )
    shared.enter_context(cluster)
    return shared.enter_context(distributed.Client(cluster, set_as_default=False))


@pytest.fixture
def client(shared_client):
    shared_client.wait_for_workers(2, timeout=PATIENCE)  # An earlier test may have killed some.
    return shared_client


@pytest.fixture(scope="session")
def pools(shared):
    reusable = loky.ProcessPoolExecutor(1)
    shared.callback(reusable.shutdown, kill_workers=True)
    return {
        "thread pool": shared.enter_context(ThreadPoolExecutor(3)),
        "spawn": shared.enter_context(process_pool(1, "spawn")),
        "loky": reusable,
    }


@pytest.fixture
def idle_caller(monkeypatch):
    """Left alone, the caller would finish these short jobs before any worker was ready."""
    monkeypatch.setattr(processes.Processes, "short_handed", False)
    monkeypatch.setattr(processes, "_LONG_JOB_SECONDS", -1)


@pytest.fixture
def where(request):
    """The options that send a job to the place that the parameter names."""
    if request.param == "workers":
        request.getfixturevalue("idle_caller")
        yield {"workers": 2}
    elif request.param == "fork":
        with process_pool(2, "fork") as pool:
            yield {"executor": pool}
    elif request.param.startswith("dask"):
        client = request.getfixturevalue("client")
        yield {"executor": client if request.param == "dask" else client.get_executor()}
    else:
        yield {"executor": request.getfixturevalue("pools")[request.param]}
