"""Whether a model gives the same result from the same draws, and if not, why."""

import pickle
import random
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from desim._engines.outcomes import Outcomes
from desim._errors import UsageError
from desim._origins import is_users

REMEDY = (
    "Make each random quantity an input, and take it from run.draw or run.delay, or else draw it "
    "from run.generator(name)."
)

#: By name: how to get its state, to set it, and to move it a step on.
_GLOBAL: dict[str, tuple[Callable[[], Any], Callable[[Any], Any], Callable[[], Any]]] = {
    "Python's `random` module": (random.getstate, random.setstate, random.random),
    "NumPy's global generator, which SciPy's rvs also uses": (
        lambda: np.random.get_state(legacy=False),  # noqa: NPY002
        np.random.set_state,
        np.random.random,
    ),
}
_NUDGING = threading.RLock()
#: Bounds on the search for generators that a model holds.
_MOST_OBJECTS, _MOST_ITEMS, _MOST_GENERATORS = 3000, 50, 20
_ATOMS = (int, float, str, bytes, type(None), np.ndarray)


class Generators:
    """The generators that outlive a replication: the global ones, and those that a model holds."""

    def __init__(self, model: object) -> None:
        self._getters = {name: get for name, (get, _, _) in _GLOBAL.items()}
        for place, get in islice(_held_generators(model), _MOST_GENERATORS):
            self._getters[f"a random generator of its own, {place}"] = get

    def states(self) -> list[bytes]:
        """Bytes, because arrays do not compare. They are never loaded."""
        return [pickle.dumps(get()) for get in self._getters.values()]

    def used_since(self, states: list[bytes]) -> str | None:
        changes = zip(self._getters, states, self.states(), strict=True)
        return next((name for name, old, new in changes if old != new), None)


def _held_generators(model: object) -> Iterator[tuple[str, Callable[[], Any]]]:
    for place, value in reachable(model):
        if issubclass(type(value), np.random.Generator):
            yield place, partial(getattr, value.bit_generator, "state")
        elif issubclass(type(value), np.random.RandomState):
            yield place, partial(value.get_state, legacy=False)
        elif issubclass(type(value), random.Random) and not isinstance(value, random.SystemRandom):
            yield place, value.getstate


def reachable(model: object) -> Iterator[tuple[str, Any]]:
    """The model's fields, classes, closures and the globals that its code names, by place."""
    waiting = deque[tuple[str, Any]]([(type(model).__name__, model)])
    seen: dict[int, Any] = {}
    while waiting and len(seen) < _MOST_OBJECTS:
        place, value = waiting.popleft()
        if not issubclass(type(value), _ATOMS) and id(value) not in seen:
            seen[id(value)] = value
            yield place, value
            waiting.extend(_parts(place, value))


def _parts(place: str, value: Any) -> Iterator[tuple[str, Any]]:
    kind = type(value)
    if kind is FunctionType:
        if is_users(value.__module__):
            yield from _used_by(value)
    elif issubclass(kind, dict):
        yield from ((f"in {place}", item) for item in islice(dict.values(value), _MOST_ITEMS))
    elif issubclass(kind, list | tuple):
        yield from ((f"in {place}", item) for item in value[:_MOST_ITEMS])
    elif kind is partial:
        yield from ((place, part) for part in (value.func, value.args, value.keywords))
    elif kind in (MethodType, staticmethod, classmethod):
        yield from ((place, getattr(value, part, None)) for part in ("__func__", "__self__"))
    elif kind is ModuleType or issubclass(kind, type):
        if is_users(value.__name__ if kind is ModuleType else value.__module__):
            named = (
                item
                for item in vars(value).items()
                if not item[0].startswith("__") or item[0] == "__init__"
            )
            yield from ((f"{value.__name__}.{name}", item) for name, item in list(named))
            yield from ((place, base) for base in getattr(value, "__bases__", ()))
    elif is_users(kind.__module__):
        yield place, kind
        state = object.__getstate__(value)
        for names in state if isinstance(state, tuple) else (state,):
            if isinstance(names, Mapping):
                yield from ((f"{place}.{name}", item) for name, item in list(names.items()))
    elif "function" in kind.__name__ or "method" in kind.__name__:  # Such as `rng.random`.
        yield place, getattr(value, "__self__", None)


def _used_by(function: FunctionType) -> Iterator[tuple[str, Any]]:
    codes, names = [function.__code__], list[str]()
    for code in codes:
        names += code.co_names
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    yield from ((name, function.__globals__.get(name)) for name in dict.fromkeys(names))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # It has no value yet.
            continue
    yield f"the defaults of {function.__name__}", function.__defaults__


def _global_states() -> list[bytes]:
    return [pickle.dumps(get()) for get, _, _ in _GLOBAL.values()]


@contextmanager
def refusing_global_seeds(model: object) -> Iterator[None]:
    """Moves each global generator a step on, since only a model that seeds it can bring it back."""
    with _NUDGING:
        saved, first = [get() for get, _, _ in _GLOBAL.values()], _global_states()
        for _, _, step in _GLOBAL.values():
            step()
        nudged = _global_states()
        try:
            yield
        finally:
            last = _global_states()
            for (_, put, _), state, old, new in zip(
                _GLOBAL.values(), saved, nudged, last, strict=True
            ):
                if old == new:
                    put(state)
    for name, old, new in zip(_GLOBAL, first, last, strict=True):
        if old == new:
            raise seeds_global(model, name)


def seeds_global(model: object, name: str) -> UsageError:
    return UsageError(
        f"{type(model).__name__} seeds {name}. Replications would share its numbers, and the "
        f"confidence interval would be wrong. Remove the seeding. {REMEDY}"
    )


def agree(first: Outcomes, again: Outcomes, start: int = 0) -> bool:
    """Whether `again` repeats the replications of `first` from row `start` on, to rounding."""
    pairs: list[tuple[Any, Any]] = [
        (first.watched, again.watched),
        (first.log_weights, again.log_weights),
        (first.stopped, again.stopped),
    ]
    pairs += [(first.outputs[k], again.outputs[k]) for k in again.outputs if k in first.outputs]
    return all(
        np.allclose(a[start : start + len(b)], b, rtol=1e-9, atol=0, equal_nan=True)
        for a, b in pairs
    )


def unrepeatable(model: object, generator: str | None, consequence: str) -> str:
    cause = (
        f"It draws from {generator}. {REMEDY}"
        if generator
        else "Look for state kept between replications (a global, a counter, a list in a field), "
        "a random generator of its own, a wall clock, or a loop over a set of objects. Make all "
        "state inside simulate, and take all randomness from run."
    )
    return (
        f"{type(model).__name__} does not replay the same way: the same draws led to another "
        f"result, so {consequence}. {cause}"
    )


def not_clonable(model: object, generator: str | None, *, guided: bool = False) -> UsageError:
    message = unrepeatable(model, generator, "Splitting cannot clone its replications")
    return UsageError(message + " The same goes for importance." * guided)
