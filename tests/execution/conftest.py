import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import loky
import pytest

from desim._execution import processes


@pytest.fixture(scope="package")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    quiet = {
        "distributed.scheduler.allowed-failures": 1,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "1h",
        "distributed.worker.memory.monitor-interval": "1h",
    }
    with (
        dask.config.set(quiet),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="package")
def pools():
    made = {
        "thread pool": ThreadPoolExecutor(3),
        "spawn": ProcessPoolExecutor(1, multiprocessing.get_context("spawn")),
        "loky": loky.ProcessPoolExecutor(1),
    }
    yield made
    for pool in made.values():
        pool.shutdown()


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
        with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
            yield {"executor": pool}
    elif request.param.startswith("dask"):
        client = request.getfixturevalue("client")
        yield {"executor": client if request.param == "dask" else client.get_executor()}
    else:
        yield {"executor": request.getfixturevalue("pools")[request.param]}
