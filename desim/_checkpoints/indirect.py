"""Finds what a user's code reaches by other ways than naming a global.

Such are an import within a function, a module held in a field, and `getattr(rules, name)`.
"""

import importlib
import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from types import FunctionType, ModuleType
from typing import Any

from desim._checkpoints.code_digests import (
    digest,
    imports_within,
    module_names,
    names_used,
    names_written,
    texts_used,
)
from desim._origins import is_desims, is_users, is_users_file

_BY_NAME = {"getattr", "vars", "globals", "eval", "attrgetter", "methodcaller", "__dict__"}
_IMPORTERS = {"import_module", "__import__"}
_ENVIRONMENT = {"environ", "getenv"}
#: A shorter text is too likely to begin a function's name by chance.
_SHORTEST_PREFIX = 3


def _users_module(name: str) -> ModuleType | None:
    """Imports it, as the model will, but only if it is the user's own."""
    top = name.partition(".")[0]
    if not all(part.isidentifier() for part in name.split(".")):
        return None
    with suppress(Exception):  # The model may never get to this import, or may catch its failure.
        if (top in sys.modules and is_users(top)) or _is_users_package(top):
            module = importlib.import_module(name)
            return module if is_users(module.__name__) else None
    return None


def _is_users_package(name: str) -> bool:
    """It may be a file, or a folder with or without an `__init__.py`."""
    spec = None if is_desims(name) else find_spec(name)
    if spec is None:
        return False
    files = [os.path.join(f, "__init__.py") for f in spec.submodule_search_locations or ()]
    return any(is_users_file(file, name) for file in files or [str(spec.origin)])


class Reach:
    """Gathers the user's modules and the names that their code uses, which are then matched."""

    def __init__(self) -> None:
        self._modules: dict[int, tuple[str, dict[str, Any]]] = {}
        self._namespaces: dict[int, dict[str, Any]] = {}
        self._names: set[str] = set()
        self._texts: set[str] = set()
        self._written: set[str] = set()
        self._given: set[str] = set()
        self._by_name = self._imports_by_name = self._reads_environment = False
        self._imported: set[str] = set()
        self._tried: set[str] = set()

    def note_text(self, text: str) -> None:
        self._texts.add(text)

    def note_module(self, module: ModuleType) -> None:
        if is_users(module.__name__):
            self._modules.setdefault(id(vars(module)), (module.__name__, vars(module)))

    def note_function(self, function: FunctionType) -> None:
        names = names_used(function)
        self._names |= names
        self._written |= names_written(function, module_names(function))
        self._texts |= texts_used(function)
        self._by_name |= bool(names & _BY_NAME)
        self._imports_by_name |= bool(names & _IMPORTERS)
        self._reads_environment |= bool(names & _ENVIRONMENT)
        if names & {"globals", "eval"}:
            self._namespaces.setdefault(id(function.__globals__), function.__globals__)
        self._imported |= imports_within(function)

    def _import(self, names: set[str]) -> None:
        for name in sorted(names - self._tried):
            self._tried.add(name)
            if module := _users_module(name):
                self.note_module(module)

    def more(self) -> dict[str, Any]:
        """By path, the members that may be reached and have not been given yet."""
        self._import(self._imported | self._texts if self._imports_by_name else self._imported)
        places = [(name, space, self._names) for name, space in self._modules.values()]
        places += [("globals()", space, set()) for space in self._namespaces.values()]
        found = {}
        for place, space, named in places:
            for name, member in sorted(space.items()):
                wanted = name in named or (self._by_name and self._may_name(name, member))
                if wanted and name not in self._written and not name.startswith("__"):
                    found[f"{place}.{name}"] = member
        found = {path: member for path, member in found.items() if path not in self._given}
        self._given |= found.keys()
        return found

    def _may_name(self, name: str, member: Any) -> bool:
        prefixes = tuple(text for text in self._texts if len(text) >= _SHORTEST_PREFIX)
        return name in self._texts or (callable(member) and name.startswith(prefixes))

    def uses(self, name: str) -> bool:
        """Whether the user's code reads a global or an attribute of this name."""
        return name in self._names

    def variables(self) -> dict[str, str]:
        """Digests of the environment variables that the code may read."""
        named = sorted(self._texts & os.environ.keys()) if self._reads_environment else []
        return {name: digest(os.environ[name]) for name in named}
