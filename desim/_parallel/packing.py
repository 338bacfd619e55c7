"""Pickles jobs for other processes, and their replies for the way back."""

import functools
import io
import pickle
import sys
import threading
import traceback
from contextlib import suppress
from types import FunctionType, ModuleType
from typing import Any

import attrs
import cloudpickle

from desim._errors import UsageError
from desim._origins import is_users
from desim._parallel.jobs import Job, Reply

_CACHED_FUNCTION = type(functools.cache(len))
_REGISTRY = threading.RLock()


class WorkerTraceback(Exception):
    """Stands as the cause of an error from another process, and shows where that arose."""


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


def _fill(target: Any, contents: dict[str, Any]) -> None:
    vars(target).update(contents)


class _JobPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Sends a user's code itself: a worker may lack the file, or have read an older one."""

    def __init__(self, file: io.BytesIO, *, by_value: bool) -> None:
        super().__init__(file)
        self._by_value = by_value
        self.classes: list[type] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools.cached_property):  # It holds a lock before Python 3.12.
            return type(value), (value.func,), {"attrname": value.attrname}
        if isinstance(value, type) and is_users(value.__module__):
            self.classes.append(value)
        if self._by_value:
            if isinstance(value, ModuleType) and is_users(value.__name__):
                contents = {k: v for k, v in vars(value).items() if not k.startswith("__")}
                return ModuleType, (value.__name__,), contents, None, None, _fill
            if isinstance(value, _CACHED_FUNCTION) and is_users(value.__module__):
                return _cached, (value.__wrapped__, value.cache_parameters())
            if isinstance(value, type | FunctionType) and is_users(value.__module__):
                return self._definition(value)
        return super().reducer_override(value)

    def _definition(self, value: Any) -> Any:
        module = sys.modules.get(value.__module__)
        with _REGISTRY:
            if module is None or module.__name__ in cloudpickle.list_registry_pickle_by_value():
                return super().reducer_override(value)
            cloudpickle.register_pickle_by_value(module)
            try:
                return super().reducer_override(value)
            finally:
                cloudpickle.unregister_pickle_by_value(module)


@attrs.frozen
class Packed:
    payload: bytes
    #: The user's classes that went along, which replies name by their place here.
    classes: list[type]
    #: False if workers must import the user's modules themselves.
    self_contained: bool


def pack(job: Job) -> Packed:
    for by_value in (True, False):
        file = io.BytesIO()
        pickler = _JobPickler(file, by_value=by_value)
        try:
            pickler.dump((job, pickler.classes))
        except Exception as error:
            cause = error
        else:
            return Packed(file.getvalue(), pickler.classes, by_value)
    raise UsageError(
        f"The model, estimator or streams cannot be sent to other processes: {cause}. Make such "
        f"things as locks, files and generators inside the method that uses them, or pass "
        f"workers=1 or a ThreadPoolExecutor."
    ) from cause


def _dumps(value: Any, classes: list[type]) -> bytes:
    # Sent back whole, a class would overwrite the methods of the caller's own with copies.
    places = {id(kind): place for place, kind in enumerate(classes)}

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, member: Any) -> int | None:
            return places.get(id(member))

    file = io.BytesIO()
    (Pickler if places else cloudpickle.Pickler)(file).dump(value)
    return file.getvalue()


def _loads(data: bytes, classes: list[type]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> type:
            return classes[place]

    return Unpickler(io.BytesIO(data)).load()


def _rebuilt(kind: type[BaseException], args: tuple[Any, ...], state: dict[str, Any]) -> Any:
    error = kind.__new__(kind, *args)
    error.args = args
    vars(error).update(state)
    return error


class _Remains:
    """Unpickles as an exception like `error`, with text for whatever in it cannot travel."""

    def __init__(self, error: BaseException, classes: list[type]) -> None:
        def travels(value: Any) -> bool:
            with suppress(Exception):
                _loads(_dumps(value, classes), classes)
                return True
            return False

        kind = next(k for k in type(error).__mro__ if issubclass(k, BaseException) and travels(k))
        args = tuple(arg if travels(arg) else repr(arg) for arg in error.args)
        state = {name: v if travels(v) else repr(v) for name, v in vars(error).items()}
        self._parts = kind, args, state

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, self._parts


def _portable(error: BaseException, classes: list[type]) -> Any:
    with suppress(Exception):
        copy = _loads(_dumps(error, classes), classes)
        if type(copy) is type(error) and str(copy) == str(error):
            return error
    return _Remains(error, classes)


def pack_reply(reply: Reply, classes: list[type]) -> bytes:
    error = reply.error
    if error is not None:
        trace, notes = "".join(traceback.format_exception(error)), getattr(error, "__notes__", [])
        return _dumps((attrs.evolve(reply, error=_portable(error, classes)), trace, notes), classes)
    try:
        return _dumps((reply, "", []), classes)
    except Exception as cause:
        problem = UsageError(f"A worker's result cannot be sent back: {cause}.")
        return pack_reply(Reply(error=problem), classes)


def unpack_reply(data: bytes, classes: list[type]) -> Reply:
    parts: tuple[Reply, str, list[str]] = _loads(data, classes)
    reply, trace, notes = parts
    if reply.error is not None:
        # Not by assignment, which a frozen exception would refuse.
        BaseException.__setattr__(reply.error, "__cause__", WorkerTraceback(f"\n{trace.rstrip()}"))
        if notes:
            vars(reply.error)["__notes__"] = notes
    return reply
