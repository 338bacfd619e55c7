import errno
import importlib.util
import os
import subprocess
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

PROGRAM = """
import desim, numba.core.event
from desim.models import SingleServerQueue
with numba.core.event.install_recorder("numba:compile") as compiled:
    outputs = desim.replicate(SingleServerQueue(horizon=1000), n=1, engine="compiled")
print(outputs["started"][0], bool(compiled.buffer))
"""


def run_program(program, **environment):
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_compiled_code_is_cached_on_disk():
    run_program(PROGRAM)
    assert run_program(PROGRAM) == ["1037.0", "False"]


@pytest.mark.slow
def test_it_runs_where_nothing_can_be_cached(tmp_path):
    (tmp_path / "file").touch()
    read_only = """
import numba.core.caching
def refuse(self):
    raise PermissionError
numba.core.caching._CacheLocator.ensure_cache_path = refuse
"""
    found = run_program(read_only + PROGRAM, DESIM_CACHE_DIR=str(tmp_path / "file" / "cache"))
    assert found == ["1037.0", "True"]


@pytest.mark.slow
def test_a_cut_kernel_cache_is_made_again(tmp_path):
    run_program(PROGRAM, DESIM_CACHE_DIR=str(tmp_path))
    for file in filter(os.path.isfile, tmp_path.rglob("*")):
        os.truncate(file, file.stat().st_size // 2)
    assert run_program(PROGRAM, DESIM_CACHE_DIR=str(tmp_path)) == ["1037.0", "True"]


def test_simpy_runs_where_numba_is_switched_off():
    program = PROGRAM.replace('"compiled"', '"auto"')
    assert run_program(program, NUMBA_DISABLE_JIT="1") == ["1037.0", "False"]


@pytest.fixture
def fresh_import(tmp_path, monkeypatch):
    """Gives a function that `jit` compiles, as a new process would meet it."""
    path = tmp_path / "doubling.py"
    path.write_text("from desim._jit import jit\n@jit\ndef double(x):\n    return 2 * x\n")
    monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def load():
        spec = importlib.util.spec_from_file_location("doubling", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "doubling", module)
        spec.loader.exec_module(module)
        return module.double

    return load


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share_left", [0, 0.5])
def test_a_damaged_file_of_numbas_is_replaced(fresh_import, tmp_path, suffix, share_left):
    fresh_import()(1)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, int(file.stat().st_size * share_left))
    assert fresh_import()(2) == 4
    double = fresh_import()
    assert double(3) == 6
    assert double.stats.cache_hits


def test_a_full_disk_costs_only_a_compilation(fresh_import, monkeypatch):
    def fail(self, path):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", fail)
    assert fresh_import()(2) == 4
