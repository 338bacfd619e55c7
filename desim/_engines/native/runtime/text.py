"""Text: joining, comparing and the commonest formats. Python does the rest."""

from typing import Any

from desim._engines.native.layout import TEXT_START, WORD
from desim._engines.native.runtime.calls import find_method, in_python
from desim._engines.native.runtime.intrinsics import (
    address_of,
    allocate,
    as_float,
    c_math,
    give_up,
    inline,
    item,
    length,
    load_raw,
    move_bytes,
    selector,
    shared,
    store_raw,
    substitutes,
    truncate,
    unchecked,
)
from desim._engines.native.runtime.lists import List, slice_range, snapshot
from desim._engines.native.runtime.objects import Error, Function, Slice, Str, machine

_MINUS, _POINT, _ZERO, _NINE, _LETTER_F = map(ord, "-.09f")
#: Below this, a scaled float is so much finer than a unit that its rounding is plain to see.
_LARGEST_SCALED, _NEAR_A_TIE = 1e12, 1e-3


def _new_text(size: int, characters: int) -> Str:
    text = unchecked(Str, allocate(address_of(Str), (TEXT_START + size + WORD - 1) // WORD, size))
    text.hash, text.selector, text.characters = 0, 0, characters
    return text


@inline
def _byte(text: Str, place: int) -> int:
    return load_raw(address_of(text) + TEXT_START + place, 8)


@inline
def _as_text(value: Any) -> Str:
    if type(value) is not Str:
        give_up("something else where text must be")
    return value


@shared
def concatenate(parts: Any) -> Str:
    size = characters = 0
    for place in range(length(parts)):
        part = _as_text(item(parts, place))
        size, characters = size + length(part), characters + part.characters
    text = _new_text(size, characters)
    end = address_of(text) + TEXT_START
    for place in range(length(parts)):
        part = unchecked(Str, item(parts, place))
        move_bytes(end, address_of(part) + TEXT_START, length(part))
        end += length(part)
    return text


def _decimal(number: int, decimals: int, is_negative: bool) -> Str:
    """`number`, which is not negative, with its last digits after a point."""
    digits, rest = 1, number // 10
    while rest > 0 or digits <= decimals:
        digits, rest = digits + 1, rest // 10
    size = digits + (1 if decimals > 0 else 0) + (1 if is_negative else 0)
    text = _new_text(size, size)
    start = address_of(text) + TEXT_START
    store_raw(start, 8, _MINUS)
    end = start + size
    for place in range(digits):
        if place == decimals and decimals > 0:
            end -= 1
            store_raw(end, 8, _POINT)
        end -= 1
        store_raw(end, 8, _ZERO + number % 10)
        number //= 10
    return text


def scaled_to_integer(number: float, decimals: int) -> int:
    """The magnitude times 10**decimals, rounded. -1 if it is too large or too near a tie."""
    scale = 1.0
    for _ in range(decimals):
        scale *= 10.0
    scaled = c_math("fabs", number) * scale
    nearest = c_math("rint", scaled)
    is_plain = scaled < _LARGEST_SCALED and c_math("fabs", scaled - nearest) < 0.5 - _NEAR_A_TIE
    return truncate(nearest) if is_plain else -1


def _by_method(value: Any, name: int) -> Any:
    """What a compiled method gives, or None if the value has no such method."""
    method = find_method(value, name)
    return _as_text(method(value)) if type(method) is Function else None  # type: ignore[operator]


@shared
def text_of(value: Any) -> Str:
    if type(value) is Str:
        return value
    if type(value) is int:
        return _decimal(value if value >= 0 else -value, 0, value < 0)
    text = _by_method(value, selector("__str__"))
    if text is None and find_method(value, selector("__str__")) is None:
        return repr_of(value)
    return _as_text(in_python(str, value) if text is None else text)


@substitutes(repr)
@shared
def repr_of(value: Any) -> Str:
    text = _by_method(value, selector("__repr__"))
    return _as_text(in_python(repr, value) if text is None else text)


@shared
def ascii_of(value: Any) -> Str:
    return _as_text(in_python(ascii, value))


@substitutes(BaseException.__str__)
def _message(error: Error) -> Any:
    count = length(error.args)
    return "" if count == 0 else text_of(item(error.args, 0) if count == 1 else error.args)


@substitutes(format)
@shared
def formatted(value: Any, spec: Str = "") -> Str:  # type: ignore[assignment]
    if length(spec) == 0 and (type(value) is Str or type(value) is int):
        return text_of(value)
    is_fixed = length(spec) == 3 and _byte(spec, 0) == _POINT and _byte(spec, 2) == _LETTER_F
    if (
        is_fixed
        and _ZERO <= _byte(spec, 1) <= _NINE
        and (type(value) is float or type(value) is int)
    ):
        number, decimals = as_float(value), _byte(spec, 1) - _ZERO
        scaled = scaled_to_integer(number, decimals)
        if scaled >= 0:
            return _decimal(scaled, decimals, c_math("copysign", 1.0, number) < 0)
    method = find_method(value, selector("__format__"))
    if type(method) is Function:
        return _as_text(method(value, spec))  # type: ignore[operator]
    if method is None and length(spec) == 0:
        return text_of(value)
    return _as_text(in_python(format, value, spec))


@substitutes(str.__new__)
def _new_str(cls: Any, value: Any = "") -> Str:
    if cls is not Str:
        give_up("a subclass of str")
    return text_of(value)


@substitutes(str.__len__)
def _characters(text: Str) -> int:
    return text.characters


def _slice_of(text: Str, start: int, size: int, characters: int) -> Str:
    part = _new_text(size, characters)
    move_bytes(address_of(part) + TEXT_START, address_of(text) + TEXT_START + start, size)
    return part


@substitutes(str.__iter__)
def _each_character(text: Str) -> Any:
    characters, start = List(), 0
    for end in range(1, length(text) + 1):
        if end == length(text) or _byte(text, end) & 0xC0 != 0x80:
            characters.push(_slice_of(text, start, end - start, 1))
            start = end
    return characters.__iter__()


@substitutes(str.__getitem__)
def _part_of(text: Str, key: Any) -> Any:
    size = length(text)
    if size == text.characters:
        if type(key) is int and -size <= key < size:
            return _slice_of(text, key + size if key < 0 else key, 1, 1)
        if type(key) is Slice and key.step is None:
            places = slice_range(key, size)
            return _slice_of(text, places.start, len(places), len(places))
    return in_python(str.__getitem__, text, key)


@substitutes(str.__add__)
def _followed_by(text: Str, other: Any) -> Any:
    return concatenate((text, other)) if type(other) is Str else NotImplemented


@substitutes(str.join)
def _join(separator: Str, source: Any) -> Str:
    parts = List()
    for part in source:
        if parts.size > 0:
            parts.push(separator)
        parts.push(part)
    return concatenate(snapshot(parts))


def _order(a: Str, b: Str) -> int:
    """UTF-8 sorts as its characters do."""
    for place in range(min(length(a), length(b))):
        if _byte(a, place) != _byte(b, place):
            return _byte(a, place) - _byte(b, place)
    return length(a) - length(b)


@substitutes(str.__eq__)
def _same_text(text: Str, other: Any) -> Any:
    return _order(text, other) == 0 if type(other) is Str else NotImplemented


@substitutes(str.__lt__)
def _sorts_before(text: Str, other: Any) -> Any:
    return _order(text, other) < 0 if type(other) is Str else NotImplemented


@substitutes(str.__gt__)
def _sorts_after(text: Str, other: Any) -> Any:
    return _order(text, other) > 0 if type(other) is Str else NotImplemented


def _holds_at(text: Str, part: Str, start: int) -> bool:
    if start < 0 or start + length(part) > length(text):
        return False
    for place in range(length(part)):  # noqa: SIM110
        if _byte(text, start + place) != _byte(part, place):
            return False
    return True


@substitutes(str.__contains__)
def _has_part(text: Str, part: Str) -> bool:
    for start in range(length(text) + 1):  # noqa: SIM110
        if _holds_at(text, part, start):
            return True
    return False


@substitutes(str.startswith)
def _starts_with(text: Str, part: Any) -> Any:
    return _holds_at(text, part, 0) if type(part) is Str else in_python(str.startswith, text, part)


@substitutes(str.endswith)
def _ends_with(text: Str, part: Any) -> Any:
    if type(part) is not Str:
        return in_python(str.endswith, text, part)
    return _holds_at(text, part, length(text) - length(part))


@substitutes(print)
def _print(*values: Any, sep: Any = None, end: Any = None, flush: Any = False) -> None:
    """Holds the text back, since SimPy would print it again if the replication gave up."""
    parts = List()
    for value in values:
        parts.push(text_of(value))
    line = _join(" " if sep is None else sep, parts)  # type: ignore[arg-type]
    if machine.printed is None:
        machine.printed = List()
    machine.printed.append(concatenate((line, "\n" if end is None else end)))
