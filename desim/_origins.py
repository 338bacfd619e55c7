"""Tells a user's own code from installed code, which every worker and later run has too."""

import sys
import sysconfig
from functools import cache
from pathlib import Path


@cache
def _is_installed(file: str, depth: int) -> bool:
    path = Path(file).resolve()
    if {"site-packages", "dist-packages"} & set(path.parts):
        return True
    if path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve()):
        return True
    above_package = path.parents[min(depth + (path.stem == "__init__"), len(path.parents) - 1)]
    return any(above_package.glob("*.dist-info"))  # As `pip install --target` leaves.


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
    return str(file).endswith(".py") and not _is_installed(str(file), module.count("."))
