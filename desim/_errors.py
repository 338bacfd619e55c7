"""desim's error and warning, and what raises them: above all, the checks on arguments."""

import math
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class UsageError(ValueError):
    """A model, argument or file that desim cannot use. The message names the cause.

    Examples
    --------
    >>> import desim
    >>> try:
    ...     desim.Exponential(rate=-1)
    ... except desim.UsageError as error:
    ...     print(error)
    rate must be greater than 0, not -1.
    """

    __module__ = "desim"


class EstimateWarning(UserWarning):
    """A reason to doubt an estimate. The same sentence stands in `Estimate.warnings`.

    Examples
    --------
    >>> import desim
    >>> from desim.models import Sum
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=desim.EstimateWarning):
    ...     desim.Crude(Sum()).estimate(desim.Reaches("total", 99), n=100)
    Traceback (most recent call last):
    desim.EstimateWarning: None of 100 replications hit the target, ...
    """

    __module__ = "desim"


# doctest passes over a class that names another module.
__test__ = {kind.__name__: kind.__doc__ for kind in (UsageError, EstimateWarning)}


def raise_warnings(sentences: Iterable[str]) -> None:
    """Raises each as a Python warning, at the line that called our caller."""
    for sentence in sentences:
        warnings.warn(sentence, EstimateWarning, stacklevel=3)


def nearest(name: object, known: Iterable[str]) -> str | None:
    by_lower = {option.lower(): option for option in known}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    return by_lower[close[0]] if close else None


def unknown_name(kind: str, name: object, known: Iterable[str], owner: str = "") -> UsageError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    options = list(known)
    message = f"{owner} has no {kind} {name!r}." if owner else f"There is no {kind} {name!r}."
    if near := nearest(name, options):
        message += f" Did you mean {near!r}?"
    if options:
        message += f" Choose from: {', '.join(options[:20])}{', ...' if options[20:] else '.'}"
    return UsageError(message)


def real(
    name: str,
    value: object,
    *,
    above: float | None = None,
    below: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """`value` as a finite float within the given bounds."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise UsageError(f"{name} must be a finite number, not {value!r}.")
    number = float(value)
    for broken, words, bound in (
        (above is not None and number <= above, "greater than", above),
        (below is not None and number >= below, "less than", below),
        (least is not None and number < least, "at least", least),
        (most is not None and number > most, "at most", most),
    ):
        if broken:
            raise UsageError(f"{name} must be {words} {bound:g}, not {value}.")
    return number


def integer(name: str, value: object, *, least: int | None = None) -> int:
    """`value` as an int. A float such as 1e6 passes if it is whole."""
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        number = int(value)
    else:
        raise UsageError(f"{name} must be a whole number, not {value!r}.")
    if least is not None and number < least:
        raise UsageError(f"{name} must be at least {least}, not {number}.")
    return number


def real_or_infinite(name: str, value: object) -> float:
    if not isinstance(value, Real) or math.isnan(value):
        raise UsageError(f"{name} must be a number, not {value!r}.")
    return float(value)


def check_function(name: str, value: object) -> None:
    if not callable(value):
        raise UsageError(f"{name} must be a function, not {value!r}.")
