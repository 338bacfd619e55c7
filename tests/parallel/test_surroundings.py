"""Workers that are not like the caller, and callers that may have none."""

import multiprocessing
import sys
import warnings
from concurrent.futures import Executor, Future

import pytest

import desim
from desim._origins import build
from desim._parallel import pools, sharing
from support.scaling import PATIENCE, Pair, figures, script


def estimate(**where):
    return desim.Crude(Pair()).estimate("sum", n=200, **where)


def test_a_dask_worker_with_another_desim_is_refused_by_name(client, monkeypatch):
    monkeypatch.setattr("desim._parallel.cluster.build", lambda: "0.9")
    monkeypatch.setattr(pools, "build", lambda: "0.9")
    with pytest.raises(desim.UsageError) as refusal:
        estimate(executor=client)
    assert f"A worker has desim {build()}, but the caller has desim 0.9" in str(refusal.value)


def test_so_is_that_of_any_other_executor(pools, monkeypatch):
    monkeypatch.setattr("desim._parallel.pools.build", lambda: "0.9")
    with pytest.raises(desim.UsageError, match=r"has desim 1.*caller has desim 0.9"):
        estimate(executor=pools["spawn"])


FOREIGN_CLUSTER = """
import logging, sys, time, types

sys.modules["desim"] = None if sys.argv[1] == "none" else types.ModuleType("desim")
import distributed

cluster = distributed.LocalCluster(
    n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1",
    dashboard_address=None, silence_logs=logging.CRITICAL,
    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
)
print(cluster.scheduler_address, flush=True)
time.sleep(600)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("installed", "named"), [("none", "cannot import desim"), ("old", "has desim 1.0.0, but")]
)
def test_a_cluster_without_this_desim_says_so_and_lives_on(installed, named, tmp_path):
    distributed = pytest.importorskip("distributed")
    with script(tmp_path, FOREIGN_CLUSTER, installed) as process:
        address = process.stdout.readline().strip()
        with distributed.Client(address, set_as_default=False) as client:
            with pytest.raises(desim.UsageError, match=f"A worker {named}"):
                estimate(executor=client)
            assert client.submit(abs, -1).result(timeout=PATIENCE) == 1


def test_an_executor_whose_workers_lack_desim_is_named():
    class Bare(Executor):
        def submit(self, *call):
            future = Future()
            future.set_exception(ModuleNotFoundError("No module named 'desim'", name="desim"))
            return future

    with pytest.raises(desim.UsageError, match="A worker cannot import desim"):
        estimate(executor=Bare())


def estimate_with_workers():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return figures(estimate(workers=2)), [str(each.message) for each in caught]


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_workers_within_a_multiprocessing_pool_run_there_and_say_why():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found, said = pool.apply_async(estimate_with_workers).get(PATIENCE)
    assert found == figures(estimate())
    assert len(said) == 1
    assert "multiprocessing.Pool" in said[0]


def test_an_absurd_number_of_workers_is_cut_down():
    assert 16 <= sharing.Workers(10**9, None).count < 10**4


class Suspicious(desim.Crude):
    """Has the engines warn of each block's last replication."""

    def sample(self, target, batch):
        batch._engines.warnings.add(f"{batch.replications[-1]:05}")
        return super().sample(target, batch)


@pytest.mark.filterwarnings("ignore::desim.EstimateWarning")
@pytest.mark.parametrize("where", ["thread pool", "spawn"], indirect=True)
def test_warnings_come_back_from_just_the_blocks_that_count(where):
    here = Suspicious(Pair()).estimate("sum", relative_error=0.05)
    assert int(here.warnings[-1]) == here.n - 1
    assert (
        Suspicious(Pair()).estimate("sum", relative_error=0.05, **where).warnings == here.warnings
    )
