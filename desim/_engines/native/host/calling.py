"""Calls a library with copies of plain values, and gives up where a copy could be told apart."""

from operator import is_
from typing import Any

import numpy as np

from desim._distributions.base import EndOfRun
from desim._engines.native import layout, library
from desim._engines.native.errors import GiveUp
from desim._engines.native.host.exporting import Export, Host, Reader
from desim._engines.native.host.inspection import objection
from desim._engines.native.outside import is_table_class
from desim._engines.native.runtime.objects import Foreign

#: Errors that the values cause. Any other might be due to the copying.
_PASSED_ON = (ArithmeticError, LookupError, StopIteration, ValueError, EndOfRun)
_PLAIN = (int, float, complex, str, bytes, np.generic, type(None))
_HOLDING_NOTHING = (*_PLAIN, type, np.random.Generator)


class Raised(Exception):
    """A library has raised an exception that compiled code may catch."""

    def __init__(self, word: int) -> None:
        self.word = word


def call_library(machine: Host, callee: int, words: list[int], keywords: int) -> int:
    known = machine.importer.callees.get(callee)
    if known is None:
        function = _function(machine, callee)
        is_pure = library.is_pure(function) or function is type.__call__
        known = function, library.is_desims(function), is_pure
        if callee < layout.HEAP:
            machine.importer.callees[callee] = known
    function, is_desims, is_pure = known
    export = Export(machine, Reader.DESIM if is_desims else Reader.LIBRARY)
    names = export.value(keywords) if keywords else ()
    if not (is_pure or _draws_from_own(machine, function, words, names)):
        raise GiveUp(f"a call of {library.name_of(function)}")
    if function is type.__call__:
        function, *words = export.value(words[0]), *words[1:]
        if not library.is_pure(function):
            raise GiveUp(objection(function) or f"a call of {library.name_of(function)}")
        export.takes_records = is_table_class(function) and function.__name__ == "DataFrame"
        is_alone = export.takes_records and len(words) == 1 and not keywords
        if is_alone and (rows := export.columns(words[0]) or export.dataclass_rows(words[0])):
            return call(machine, export, function, rows)
    is_conversion = (function is np.array or function is np.asarray) and len(words) == 1
    if is_conversion and not names and (vector := export.vector(words[0])) is not None:
        machine.library_calls[function.__name__] += 1
        return machine.importer.foreign(vector)
    arguments = list(map(export.value, words))
    if not names:
        return call(machine, export, function, *arguments)
    split = len(arguments) - len(names)
    named = dict(zip(names, arguments[split:], strict=True))
    return call(machine, export, function, *arguments[:split], **named)


def _function(machine: Host, word: int) -> Any:
    originals = machine.importer.originals
    return originals[word] if word in originals else Export(machine, Reader.LIBRARY).value(word)


def _draws_from_own(machine: Host, function: Any, words: list[int], names: Any) -> bool:
    """Whether it draws from a generator that `run.generator` gave, and does nothing else."""
    if library.is_draw(function):
        word = words[0]
    elif "random_state" in names and getattr(function, "__name__", "") == "rvs":
        word = words[names.index("random_state") - len(names)]
        if library.package_of(function) != "scipy":
            return False
    else:
        return False
    arena = machine.arena
    if not layout.HEAP <= word < layout.FLOAT_BIAS:
        return False
    is_foreign = machine.classes.tables[arena.table_of(word)].twin is Foreign
    return is_foreign and bool(arena.plain_field(word, Foreign, "is_own_generator"))


def call(machine: Host, export: Export, function: Any, /, *arguments: Any, **named: Any) -> int:
    machine.library_calls[getattr(function, "__qualname__", None) or library.name_of(function)] += 1
    importer = machine.importer
    try:
        result = function(*arguments, **named)
    except (Exception, EndOfRun) as error:
        is_copys_fault = "read-only" in str(error) or "writeable" in str(error)
        if not isinstance(error, _PASSED_ON) or is_copys_fault or objection(type(error)):
            raise GiveUp(f"a {type(error).__name__} from {library.name_of(function)}") from None
        _check_unchanged(export, function)
        raise Raised(importer.fresh(error)) from None
    finally:
        importer.on_heap = {}
    if not export.changeable and isinstance(result, _PLAIN):
        return importer.fresh(result)
    _check_unchanged(export, function)
    if export.changeable:
        copies = {id(copy) for copy, _ in export.changeable}
        if _may_hold(result, copies) or (arguments and _may_hold(arguments[0], copies)):
            raise GiveUp(f"a list or a dict that {library.name_of(function)} may keep")
    if isinstance(result, _PLAIN):
        return importer.fresh(result)
    importer.on_heap = {id(copy): word for word, copy in export.copies.items()}
    try:
        return importer.fresh(result)
    finally:
        importer.on_heap = {}


def _check_unchanged(export: Export, function: Any) -> None:
    for copy, before in export.changeable:
        if isinstance(copy, dict):
            same = len(copy) == len(before) and all(
                a is b and x is y for (a, x), (b, y) in zip(copy.items(), before, strict=True)
            )
        else:
            same = len(copy) == len(before) and all(map(is_, copy, before))
        if not same:
            raise GiveUp(f"a change to a list or a dict by {library.name_of(function)}")


def _may_hold(thing: Any, copies: set[int]) -> bool:
    """Whether something that stays in Python may hold a copy whose original can still change."""
    if id(thing) in copies or isinstance(thing, _HOLDING_NOTHING):
        return False
    if type(thing) in (list, dict) or isinstance(thing, tuple):
        items = thing.values() if type(thing) is dict else thing
        return any(_may_hold(item, copies) for item in items if not isinstance(item, _PLAIN))
    table = getattr(thing, "obj", thing)  # That of an indexer, such as `frame.loc`.
    if library.is_table(table):
        columns = [table] if table.ndim == 1 else [column for _, column in table.items()]
        return any(
            _may_hold(column.to_numpy(), copies) for column in columns if column.dtype == object
        )
    if isinstance(thing, np.ndarray):
        return thing.dtype == object and not all(isinstance(x, _PLAIN) for x in thing.flat)
    is_copying = library.package_of(type(thing)) in ("pandas", "scipy", "typing")
    return not (is_copying or library.is_unchanging(thing))


def key_for_hash(thing: Any) -> Any:
    """A plain value that is equal to any plain value to which `thing` is."""
    if isinstance(thing, str):
        return str.__str__(thing) + ""
    if isinstance(thing, tuple | frozenset) or thing != thing:
        raise GiveUp(f"a {type(thing).__name__} as a key")
    for kind in (int, float):
        try:
            number = kind(thing)
        except (TypeError, ValueError, OverflowError):
            continue
        if number == thing and (kind is float or -layout.INT_LIMIT <= number < layout.INT_LIMIT):
            return number
    return hash(thing) % layout.INT_LIMIT
