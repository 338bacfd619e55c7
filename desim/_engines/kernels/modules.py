"""Generated modules on disk, named by their content, so that Numba's cache is never stale."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

import platformdirs

from desim._atomic_write import replacing


@cache
def _runtime_digest() -> bytes:
    """Covers all of desim that a generated module compiles in."""
    package = Path(__file__).parents[2]
    files = [
        *sorted(package.glob("_engines/kernels/*.py")),
        package / "_distributions" / "rate_tables.py",
    ]
    files += [
        package / "_sampling" / "plan.py",
        package / "_sampling" / "paths.py",
        package / "_engines" / "simpy" / "environment.py",
    ]
    return sha256(b"".join(file.read_bytes() for file in files)).digest()


@cache
def _scratch_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="desim-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _write(path: Path, source: str) -> Path:
    with suppress(OSError, UnicodeError):
        if path.read_text(encoding="utf-8") == source:
            return path
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        draft.write(source)
    return path


@cache
def load(source: str) -> ModuleType:
    name = f"desim_kernel_{sha256(_runtime_digest() + source.encode()).hexdigest()[:24]}"
    folder = os.environ.get("DESIM_CACHE_DIR") or platformdirs.user_cache_dir("desim")
    try:
        path = _write(Path(folder) / f"{name}.py", source)
    except OSError:
        path = _write(_scratch_folder() / f"{name}.py", source)
    spec = spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    exec(compile(source, path, "exec"), vars(module))  # A cached .pyc could be damaged too.
    return module
