"""Raising and catching, and the `with` statement."""

from typing import Any, NoReturn

from desim._engines.native.runtime.attributes import is_instance, type_of
from desim._engines.native.runtime.calls import find_method
from desim._engines.native.runtime.intrinsics import (
    MISSING,
    OPAQUE,
    give_up,
    inline,
    item,
    length,
    propagate,
    selector,
    shared,
)
from desim._engines.native.runtime.objects import (
    Class,
    Error,
    Method,
    Tuple,
    check_writable,
    machine,
)


def _as_exception(raised: Any) -> Error:
    if isinstance(raised, Class) and raised.is_exception:
        raised = raised()  # type: ignore[operator]
    if not isinstance(raised, Error):
        give_up("raising something that is no exception")
    check_writable(raised)
    return raised


@shared
def raise_exception(raised: Any, cause: Any) -> NoReturn:
    error = _as_exception(raised)
    if cause is not MISSING:
        error.__cause__ = None if cause is None else _as_exception(cause)
    machine.pending = error
    propagate()


@inline
def raise_again(error: Any) -> NoReturn:
    if error is None:
        give_up("a bare raise outside an except block")
    machine.pending = error
    propagate()


@shared
def catches(classes: Any, error: Any) -> bool:
    if type(classes) is Tuple:
        for place in range(length(classes)):  # noqa: SIM110
            if catches(item(classes, place), error):
                return True
        return False
    if not (isinstance(classes, Class) and classes.is_exception):
        give_up("an except clause that names no exception")
    return is_instance(error, classes)


@inline
def _context_method(manager: Any, name: int) -> Any:
    method = find_method(manager, name)
    if method is None:
        give_up("a with statement on this kind of object")
    return method


@inline
def exit_method(manager: Any) -> Method:
    return Method(_context_method(manager, selector("__exit__")), manager)


@inline
def enter_context(manager: Any) -> Any:
    return _context_method(manager, selector("__enter__"))(manager)


@shared
def exit_with_exception(leave: Any, error: Any) -> Any:
    return leave(type_of(error), error, OPAQUE)
