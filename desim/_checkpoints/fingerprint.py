"""Describes what a run depends on, in words that are the same in every process.

A user's code is described in full. Installed code is only named, so that it may be upgraded.
To describe more than this does is to change the format: stored runs would be refused as other runs.
"""

import inspect
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Set
from enum import Enum
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from desim._checkpoints.code_digests import (
    code_digests,
    digest,
    names_used,
    names_written,
    outside_values,
    same_code,
)
from desim._checkpoints.contents import (
    Described,
    definitions,
    described,
    field_defaults,
    further_definitions,
    is_default,
)
from desim._checkpoints.forms import stored_name
from desim._checkpoints.indirect import Reach
from desim._distributions.from_scipy import is_distribution
from desim._errors import UsageError
from desim._origins import is_desims, is_users

_MOST_LISTED = 12
_LONGEST_TEXT = 24
_MOST_NAMED = 3
_ANY_DIGEST = "any digest"


def _same_text(old: str, new: str) -> bool:
    return old == new or (new.endswith(_ANY_DIGEST) and old.startswith(new.partition("with")[0]))


class Fingerprint:
    """`rounded` overlooks the last digits of numbers, and timings, as suits a tuning."""

    #: False describes no more than version 1 of the format did.
    thorough = True

    def __init__(self, subjects: Mapping[str, Any], *, rounded: bool = False) -> None:
        self._rounded = rounded
        self._texts: dict[str, str] = {}
        self._code: dict[str, Any] = {}
        #: Paths of desim's own options that stand at their defaults.
        self._defaults: set[str] = set()
        #: The beginnings of paths that cannot be compared.
        self._unknown: list[str] = []
        #: Whether such a path lies within a digest, which then cannot be compared either.
        self.unsure = False
        #: Why the stored replications of this call are known to be wrong, if they are.
        self.correction: str | None = None
        self._seen: dict[int, tuple[str, Any]] = {}
        self._instantiable: set[type] = set()
        self._reach = Reach()
        while subjects:
            for name, subject in subjects.items():
                try:
                    self._add(name, subject)
                except RecursionError:
                    raise UsageError(f"The {name} is nested too deeply for a checkpoint.") from None
            subjects = self._reach.more() if self.thorough else {}
        self._variables = self._reach.variables()

    def to_json(self) -> dict[str, Any]:
        return {"values": self._texts, "code": self._code, "environment": self._variables}

    def differences(self, stored: dict[str, Any], overlooked: re.Pattern[str] | None = None) -> str:
        """The first few differences from a stored fingerprint, or "" if there is none."""
        values, code = stored["values"], stored["code"]
        changed = {
            path: f"{path} was {values[path]} and is now {now}"
            for path, now in self._texts.items()
            if not _same_text(values.get(path, now), now)
        }
        changed |= {
            path: f"the code of {path} has changed"
            for path, now in self._code.items()
            if path in code and not same_code(code[path], now)
        }
        old, new = values | code, self._texts | self._code
        # An option that a later release adds is no difference, as long as it is left alone.
        known = old.keys() | self._defaults
        one_sided = {path: f"{path} is new" for path in new if path not in known}
        one_sided |= {
            path: f"{path} is gone"
            for path in old
            if path not in new and not any(start in path for start in self._unknown)
        }
        for found in (changed, one_sided):
            if kept := [v for k, v in found.items() if not (overlooked and overlooked.search(k))]:
                return "; ".join(kept[:_MOST_NAMED])
        return ""

    def changed_variables(self, stored: dict[str, Any]) -> list[str]:
        """The environment variables that the code names, and that are not as they were."""
        old, new = stored.get("environment", self._variables), self._variables
        return sorted(name for name in old | new if old.get(name) != new.get(name))

    def describe(self, value: Any) -> Described:
        return described(value)

    def _add(self, path: str, value: Any) -> None:
        if (text := self._plain(value)) is not None:
            self._texts[path] = text
            if isinstance(value, Enum) and self.thorough:
                self._class(type(value))
            elif isinstance(value, str):
                self._reach.note_text(value)
        elif isinstance(value, np.ndarray):
            self._array(path, value)
        elif isinstance(value, type):
            self._texts[path] = self._class(value)
            self._field_defaults(value)
        elif id(value) in self._seen:
            self._texts[path] = self._seen[id(value)][0]
        elif isinstance(value, ModuleType):
            self._texts[path] = f"the module {value.__name__}"
            self._reach.note_module(value)
        elif isinstance(value, FunctionType):
            self._function(path, value)
        elif value is os.environ and self.thorough:
            self._texts[path] = "the environment"
        elif isinstance(value, tuple | list | Set | Mapping):
            self._collection(path, value)
        else:
            self._object(path, value)

    def _object(self, path: str, value: Any) -> None:
        found = value if isinstance(value, Described) else self.describe(value)
        self._texts[path] = found.label or self._class(type(value))
        if not (is_desims(type(value).__module__) or is_distribution(value)):
            self._seen[id(value)] = f"the same as {path}", value  # It may be in a cycle.
        self._unknown += [f"{path}.{name}" for name in found.unknown]
        for name, member in found.members.items():
            if not (self._rounded and name == "seconds"):
                self._add(f"{path}.{name}", member)
            if self.thorough and is_default(value, name, member):
                self._defaults.add(f"{path}.{name}")

    def _field_defaults(self, kind: type) -> None:
        """They count for a class that the code names, since it may make instances."""
        if self.thorough and is_users(kind.__module__) and kind not in self._instantiable:
            self._instantiable.add(kind)
            for name, default in field_defaults(kind).items():
                self._add(f"the default of {self._class(kind)}.{name}", default)

    def _plain(self, value: Any) -> str | None:
        if isinstance(value, Enum):
            return f"{type(value).__name__}.{value.name} = {self._alone(value.value)}"
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if isinstance(value, float):
            return f"{value:.7g}" if self._rounded else repr(float(value)).removesuffix(".0")
        if isinstance(value, str | bytes) and len(value) > _LONGEST_TEXT:
            return f"a text with digest {digest(value)}"
        plain = value is None or isinstance(value, int | complex | str | bytes | range)
        return ascii(value) if plain else None

    def _alone(self, value: Any) -> str:
        if isinstance(value, tuple):
            return f"({', '.join(map(self._alone, value))})"
        return self._plain(value) or digest(ascii(type(self)({"": value})._texts))

    def _array(self, path: str, array: Any) -> None:
        if array.dtype.kind not in "biuf" or array.size <= _MOST_LISTED or self._rounded:
            self._add(path, array.tolist())
        else:
            wide = {"f": "<f8", "u": "<u8"}.get(array.dtype.kind, "<i8")
            summed = digest(array.astype(wide).tobytes())
            self._texts[path] = f"an array of shape {array.shape} with digest {summed}"

    def _collection(self, path: str, value: Any) -> None:
        if is_users(type(value).__module__):
            self._add(f"{path}.class", type(value))
            self._add(f"{path}.attributes", getattr(value, "__dict__", None))
        if isinstance(value, defaultdict) and self.thorough:
            self._add(f"{path}.default_factory", value.default_factory)
        if isinstance(value, Set):
            value = sorted(map(self._alone, value))
        keyed = isinstance(value, Mapping)
        keys = list(map(self._alone, value)) if keyed else range(len(value))
        outer, self._texts, unknown = self._texts, {}, len(self._unknown)
        for key, member in zip(keys, value.values() if keyed else value, strict=True):
            self._add(f"{path}[{key}]", member)
        inner, self._texts = self._texts, outer
        if len(value) > _MOST_LISTED and len(self._unknown) > unknown:
            outer[path], self.unsure = f"{len(value):,} items with {_ANY_DIGEST}", True
        elif len(value) > _MOST_LISTED:
            chosen = (pair for pair in inner.items() if pair[0] not in self._defaults)
            relative = [(name.removeprefix(path), text) for name, text in chosen]
            outer[path] = f"{len(value):,} items with digest {digest(ascii(relative))}"
        else:
            outer[path] = f"{{{', '.join(map(str, keys))}}}" if keyed else f"{len(value)} items"
            outer |= inner

    def _class(self, kind: type) -> str:
        name = stored_name(kind) or kind.__name__
        if id(kind) in self._seen or not is_users(kind.__module__):
            return self._seen.get(id(kind), (name,))[0]
        while any(name == label for label, _ in self._seen.values()):
            name += "'"
        self._seen[id(kind)] = name, kind
        self._texts[f"the bases of {name}"] = ", ".join(map(self._class, kind.__bases__))
        further = further_definitions(kind) if self.thorough else {}
        for attribute, member in sorted((further | definitions(kind)).items()):
            self._add(f"{name}.{attribute}", member)
        return name

    def _function(self, path: str, function: FunctionType) -> None:
        self._seen[id(function)] = f"the same as {path}", function
        module = function.__globals__.get("__name__")
        if not is_users(module):
            self._texts[path] = f"{str(module).partition('.')[0]}'s {function.__name__}"
            if hasattr(function, "__wrapped__") and is_users(function.__module__):
                self._add(f"{path}.wrapped", function.__wrapped__)
                if self.thorough and hasattr(function, "registry"):  # Of `singledispatch`.
                    self._add(f"{path}.registry", list(function.registry.items()))
            elif "<locals>" in function.__qualname__:
                for name, value in inspect.getclosurevars(function).nonlocals.items():
                    self._add(f"{name} in {path}", value)
            return
        self._code[path] = code_digests(function)
        self._reach.note_function(function)
        if self.thorough:
            for name in sorted(vars(function).keys() - names_written(function)):
                if not name.startswith("_"):
                    self._add(f"{path}.{name}", vars(function)[name])
        if function.__defaults__ or function.__kwdefaults__:
            self._add(f"{path}.defaults", (function.__defaults__, function.__kwdefaults__))
        outside, names, opened = list(outside_values(function).items()), names_used(function), []
        for name, value in outside:  # It grows by what is read from the user's own modules.
            self._add(f"{name} in {path}", value)
            if isinstance(value, ModuleType) and is_users(value.__name__) and value not in opened:
                opened.append(value)
                found = sorted(names & vars(value).keys())
                outside += [(f"{name}.{inner}", vars(value)[inner]) for inner in found]
