"""Keeps what was learnt of a model, since tuning makes a hundred plans of the same one."""

import weakref
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from desim._model.model import Model

Function = TypeVar("Function", bound=Callable[..., Any])


def by_model(function: Function) -> Function:
    """Like `functools.cache`, for as long as the model that is its first argument lives.

    It goes by the model's identity, since a model that holds a list cannot be hashed.
    """
    known: dict[int, dict[tuple[Any, ...], Any]] = {}

    @wraps(function)
    def remembering(model: Model, *arguments: Any) -> Any:
        if id(model) not in known:
            weakref.finalize(model, known.pop, id(model), None)
        results = known.setdefault(id(model), {})
        if arguments not in results:
            results[arguments] = function(model, *arguments)
        return results[arguments]

    return cast(Function, remembering)
