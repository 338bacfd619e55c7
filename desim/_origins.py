"""Where code comes from: a user's own files, or an install that workers and later runs share."""

import sys
import sysconfig
from functools import cache
from hashlib import sha256
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType


@cache
def _is_installed(file: str, depth: int) -> bool:
    path = Path(file).resolve()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    if path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve()):
        return True
    above_package = path.parents[min(depth + (path.stem == "__init__"), len(path.parents) - 1)]
    return any(above_package.glob("*.dist-info"))  # As `pip install --target` leaves.


def is_installed_data(file: str) -> bool:
    """Whether a file belongs to a package or to the system, and not to a user's study."""
    path = Path(file).resolve()
    system = (sysconfig.get_path("stdlib"), "/proc", "/sys", "/dev", "/etc", "/usr/share")
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or (
        any(path.is_relative_to(folder) for folder in system)
        and not path.is_relative_to("/dev/shm")
    )


def is_users_file(file: str | None, module: str) -> bool:
    """Whether the module in this file, which need not be imported yet, is a user's own."""
    return str(file).endswith(".py") and not _is_installed(str(file), module.count("."))


@cache
def build() -> str:
    """desim's version with a digest of its source, since installs from git share one version."""
    package, summed = Path(__file__).parent, sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
        if not name.startswith("models/"):  # A checkout has those elsewhere.
            summed.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    version = sys.modules["desim"].__version__
    return f"{version} (source {summed.hexdigest()[:8]})"


class _SourceOnly(SourceFileLoader):
    """A cached .pyc may be cut short, or miss an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


def module_from_file(name: str, path: Path) -> ModuleType:
    """Runs a Python file as the module `name`. As with `import`, one that fails is forgotten."""
    spec = spec_from_file_location(name, path, loader=(loader := _SourceOnly(name, str(path))))
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    try:
        loader.exec_module(module)
    except BaseException:
        sys.modules.pop(name, None)
        raise
    return module


def is_desims(module: str | None) -> bool:
    return str(module).partition(".")[0] == "desim"


def is_users(module: str | None) -> bool:
    """Whether the module of this name is a script, a notebook or a file that is not installed."""
    if module is None or module == "__main__":
        return True
    if is_desims(module):
        return False
    if module not in sys.modules:
        return module.partition(".")[0] not in sys.stdlib_module_names
    contents = getattr(sys.modules[module], "__dict__", {})
    file = contents.get("__file__")
    if file is None:  # Built in, or else made by hand.
        package = module.partition(".")[0]
        return contents.get("__spec__") is None and (package == module or is_users(package))
    return is_users_file(file, module)
