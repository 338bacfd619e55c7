"""Users' values as plain data, which no later change can reach and every format can hold."""

import json
import math
import re
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

_SCALARS = frozenset({type(None), bool, int, float, str})
_DEEPEST = 8
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
#: JSON has no infinity and no NaN, so they are written as {"$float": "inf"}.
_FLOAT = "$float"
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def text(value: object) -> str:
    try:
        return str.__str__(str(value))
    except Exception:  # A fault in a logged object must not change how the run goes.
        return f"<{type(value).__name__}>"


def plain(value: Any, depth: int = 0) -> Any:
    """A copy made of None, numbers, text, lists and dicts. Anything else becomes its text."""
    if type(value) in _SCALARS:
        return value
    if depth > _DEEPEST:
        return "..."
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufUO":
        return plain(value.tolist(), depth + 1)
    if isinstance(value, Mapping):
        return {text(key): plain(member, depth + 1) for key, member in value.items()}
    if isinstance(value, list | tuple | deque):
        return [plain(member, depth + 1) for member in value]
    if isinstance(value, set | frozenset):
        return sorted((plain(member, depth + 1) for member in value), key=repr)
    if isinstance(value, int | float):
        return int(value) if isinstance(value, int) else float(value)
    return text(value)


def variate_notes(variate: Any, labels: tuple[Any, ...] | None) -> dict[str, Any]:
    """What `restored` must know to make the variate again from its plain copy."""
    kind = type(variate)
    if kind in _SCALARS:
        return {}
    if labels is not None:
        return {"position": next(k for k, label in enumerate(labels) if label is variate)}
    if isinstance(variate, np.ndarray | np.generic) and variate.dtype.kind in "biufU":
        return {"dtype": str(variate.dtype)}
    if kind in (list, tuple) and _SCALARS.issuperset(map(type, variate)):
        return {"type": kind.__name__}
    return {"type": f"{kind.__module__}.{kind.__qualname__}"}


def _is_copy(value: Any, label: Any) -> bool:
    """An object's text may hold its address, which is another in each process."""
    return _ADDRESS.sub("", to_json(value)) == _ADDRESS.sub("", to_json(plain(label)))


def restored(value: Any, notes: Mapping[str, Any], labels: tuple[Any, ...] | None) -> Any:
    """The variate that `value` is the plain copy of. Raises TypeError if that is not enough."""
    if "position" in notes:
        # The text tells values apart if they were reordered, and the position if it cannot.
        alike = {k: label for k, label in enumerate(labels or ()) if _is_copy(value, label)}
        if not alike:
            raise TypeError(f"{value!r} is not among the input's values")
        return alike.get(notes["position"], next(iter(alike.values())))
    if "dtype" in notes:
        return np.array(value, dtype=notes["dtype"])[()]
    if "type" not in notes:
        return value
    if notes["type"] not in ("list", "tuple"):
        raise TypeError(f"a trace holds only the text of a {notes['type']}")
    return list(value) if notes["type"] == "list" else tuple(value)


def tagged(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else {_FLOAT: repr(value)}
    if isinstance(value, dict):
        return {f"${key}" if key[:1] == "$" else key: tagged(v) for key, v in value.items()}
    return [tagged(member) for member in value] if isinstance(value, list) else value


def _untagged(members: dict[str, Any]) -> Any:
    if _FLOAT in members:
        return float(members[_FLOAT])
    return {key.removeprefix("$"): member for key, member in members.items()}


def to_json(value: Any) -> str:
    """Plain data as one line of strict JSON, in ASCII."""
    return _encode(tagged(value))


from_json = json.JSONDecoder(object_hook=_untagged).decode
