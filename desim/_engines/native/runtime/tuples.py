"""The methods of tuples."""

from typing import Any

from desim._engines.native.layout import ANCESTORS
from desim._engines.native.runtime.calls import in_python
from desim._engines.native.runtime.intrinsics import (
    address_of,
    give_up,
    inline,
    item,
    length,
    load_entry,
    substitutes,
)
from desim._engines.native.runtime.iterators import TupleIterator, as_index
from desim._engines.native.runtime.lists import List, compare_items, list_of, slice_range, snapshot
from desim._engines.native.runtime.objects import Class, Slice, Tuple, copy_values, new_values


@inline
def _viewed(values: Tuple) -> List:
    """A list that shares the items, and so must only be read."""
    return list_of(values)


@substitutes(tuple.__new__)
def _new_tuple(cls: Class, source: Any = ()) -> Any:
    if load_entry(address_of(cls) + ANCESTORS) != address_of(Tuple):
        give_up("tuple.__new__ of another class")
    values = source if type(source) is Tuple else (*source,)
    built = new_values(cls, length(values))
    copy_values(built, 0, values, 0, length(values))
    return built


@substitutes(tuple.__len__)
def _size(values: Tuple) -> int:
    return length(values)


@substitutes(tuple.__iter__)
def _iterator(values: Tuple) -> TupleIterator:
    return TupleIterator(values)


@substitutes(tuple.__getitem__)
def _item(values: Tuple, key: Any) -> Any:
    if type(key) is Slice:
        part = List()
        for place in slice_range(key, length(values)):
            part.push(item(values, place))
        return snapshot(part)
    index = as_index(key)
    if not -length(values) <= index < length(values):
        raise IndexError("tuple index out of range")
    return item(values, index + length(values) if index < 0 else index)


@substitutes(tuple.__contains__)
def _holds(values: Tuple, value: Any) -> bool:
    return _viewed(values).find(value) >= 0


@substitutes(tuple.count)
def _count(values: Tuple, value: Any) -> int:
    return _viewed(values).count(value)


@substitutes(tuple.index)
def _index(values: Tuple, value: Any) -> Any:
    place = _viewed(values).find(value)
    return place if place >= 0 else in_python(tuple.index, (), None)


@substitutes(tuple.__add__)
def _joined(values: Tuple, other: Any) -> Any:
    if not isinstance(other, Tuple):
        return NotImplemented
    both = new_values(Tuple, length(values) + length(other))
    copy_values(both, 0, values, 0, length(values))
    copy_values(both, length(values), other, 0, length(other))
    return both


@substitutes(tuple.__mul__, tuple.__rmul__)
def _repeated_tuple(values: Tuple, times: Any) -> Any:
    return snapshot(_viewed(values).__mul__(times)) if type(times) is int else NotImplemented


@substitutes(tuple.__eq__)
def _equals(values: Tuple, other: Any) -> Any:
    if not isinstance(other, Tuple):
        return NotImplemented
    return compare_items(values, other) == length(values) == length(other)


@inline
def _deciding(values: Tuple, other: Tuple, side: Tuple, place: int) -> Any:
    """The item of one side that decides the order, or else its length."""
    return item(side, place) if place < min(length(values), length(other)) else length(side)


@substitutes(tuple.__lt__)
def _before(values: Tuple, other: Any) -> Any:
    if not isinstance(other, Tuple):
        return NotImplemented
    place = compare_items(values, other)
    return _deciding(values, other, values, place) < _deciding(values, other, other, place)


@substitutes(tuple.__le__)
def _not_after(values: Tuple, other: Any) -> Any:
    if not isinstance(other, Tuple):
        return NotImplemented
    place = compare_items(values, other)
    return _deciding(values, other, values, place) <= _deciding(values, other, other, place)


@substitutes(tuple.__gt__)
def _after(values: Tuple, other: Any) -> Any:
    if not isinstance(other, Tuple):
        return NotImplemented
    place = compare_items(values, other)
    return _deciding(values, other, values, place) > _deciding(values, other, other, place)


@substitutes(tuple.__ge__)
def _not_before(values: Tuple, other: Any) -> Any:
    if not isinstance(other, Tuple):
        return NotImplemented
    place = compare_items(values, other)
    return _deciding(values, other, values, place) >= _deciding(values, other, other, place)
