import ast
import errno
import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile

import desim
from desim._engines.kernels import binding, modules, translation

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


def test_a_cut_module_is_written_again(tmp_path, monkeypatch):
    monkeypatch.setenv("DESIM_CACHE_DIR", str(tmp_path))
    source, load = "first = 1\nsecond = 2\n", modules.load.__wrapped__
    os.truncate(load(source).__file__, len("first = 1\n"))
    assert load(source).second == 2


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


def imported_files(source):
    package = Path(desim.__file__).parent
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("desim."):
            path = node.module.removeprefix("desim.").replace(".", "/")
            is_package = (package / path).is_dir()
            yield from (f"{path}/{n.name}.py" if is_package else f"{path}.py" for n in node.names)


def test_the_digest_covers_every_file_that_compiled_code_uses():
    package = Path(desim.__file__).parent
    runtime = [(package / file).read_text() for file in modules.COMPILED_IN if "kernels/" in file]
    sources = [translation._HEAD, binding._SAMPLER, *runtime]
    used = {file for source in sources for file in imported_files(source)}
    assert used == set(modules.COMPILED_IN)
