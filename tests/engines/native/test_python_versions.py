"""What CPython compiles, or computes, in another way from one version to the next."""

import contextlib
import enum
import functools
import math
import sys

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from desim._engines.native.compiler import bytecode
from desim._engines.native.errors import GiveUp
from support.compiling import assert_same_result, compiled, needs_compiler

pytestmark = [needs_compiler, pytest.mark.slow]


def comprehensions_leave_variables_alone():
    x, seen = "outer", []
    squares = [x * x for x in range(4) if x != 1]
    nested = {y: [x + y for x in range(y)] for y in (1, 2)}
    late = [f() for f in [lambda: k for k in range(3)]]  # noqa: B023
    try:
        [seen.append(x) or [][x] for x in (0, 1)]
    except IndexError:
        seen.append(x)
    return x, squares, nested, late, seen, [last := z for z in (1, 2)], last


def comprehensions_hide_cells():
    x = 5

    def inner():
        return [-x for x in (1, 2)], x

    return [2 * x for x in "a"], [f() for f in [lambda: x for x in "cd"]], inner(), x  # noqa: B023


def comprehensions_outlast_a_collection():
    kept = x = [1.5]
    return divmod(len(x), 1), len([len([x] * 200) for x in range(100_000)]), x, x is kept


class Base:
    size = 1

    def describe(self, *parts, **named):
        return parts, named


class Derived(Base):
    size = 2

    def describe(self):
        old = super(Derived, self).describe  # noqa: UP008
        return super().describe(1, k=2), old(*(3, 4)), old(**{"k": 5}), super().size


def calls_and_functions():
    offset = 1

    def shifted(a: int, b: float = 2, *, c: str = "c") -> tuple:
        return a + offset, b, c

    chosen = (shifted if offset else None)(*([1] if offset else []), c="d")
    return Derived().describe(), shifted(1), shifted(b=3, a=2), chosen, (*[1, 2], +offset)


class Vague:
    def __lt__(self, other):
        return [other] * other

    def __repr__(self):
        return "vague"


def truth_and_text():
    a, width, values = Vague(), 8, [1, 2, 3, 4]
    values[1:3], values[width:] = [9], [7, 8]
    truths = not not values, not a < 0, not not a < 1, a < 2, (a < 0) or 3, 0 < width < 9  # noqa: SIM208
    return truths, f"{a!r:>{width}}{a!s}{1.5:.2f}{width}", values[1:], values[::-1], values[:width]


def built_ins_on_generators():
    def last(values):
        return list(values)[-1]

    def hidden(any=last):
        return any(x for x in (1, 2))

    found = any(x > 1 for x in (1, 2)), all(x > 1 for x in (1, 2)), tuple(x for x in "ab")
    return found, hidden()


def relay(log):
    def inner():
        try:
            yield 1
        except KeyError:
            yield from (2,)
        return 3

    for _ in range(2):
        with contextlib.suppress(ValueError), contextlib.nullcontext(4) as four:
            log.append([(yield from inner()), four, [x for x in log[:0]]])  # noqa: C416
            break
    try:
        yield 5
    except GeneratorExit:
        return "closed"


def generators_and_contexts():
    log = []
    generator = relay(log)
    steps = next(generator), generator.throw(ValueError()), generator.throw(KeyError())
    return steps, next(generator), generator.close(), generator.close(), log


class Level(enum.Enum):
    LOW = 1
    HIGH = 2
    TOP = 2


def enumerations():
    level = Level(2)
    named = level.name, level.value, Level["LOW"], level is Level.TOP, level == Level.LOW
    return named, {Level.LOW: 1}.get(Level.LOW), list(Level), f"{level}", level in Level


def messages():
    found = []
    for fail in (
        lambda: [][0],
        lambda: [].pop(),
        lambda: [1].pop(2),
        lambda: [].remove(1),
        lambda: [].index(1),
        lambda: ()[len(found)],
        lambda: 1 // (len(found) * 0),
        lambda: 1.0 % (len(found) * 0),
        lambda: math.sqrt(-1),
    ):
        try:
            fail()
        except (IndexError, ValueError, ZeroDivisionError) as error:
            found.append(str(error))
    return found


def other_sums():
    tenths = [0.1] * 10
    mixed = sum([*tenths, np.float64(0.1), *tenths]), sum([np.int64(1), *tenths]), sum(tenths, True)
    return mixed, sum([[1], [2]], []), sum([2**46] * 9), sum([2**60, *tenths]), sum([-0.0], -0.0)  # noqa: RUF017


@pytest.mark.parametrize(
    "function",
    [
        comprehensions_leave_variables_alone,
        comprehensions_hide_cells,
        comprehensions_outlast_a_collection,
        calls_and_functions,
        truth_and_text,
        built_ins_on_generators,
        generators_and_contexts,
        enumerations,
        messages,
        other_sums,
    ],
)
def test_gives_what_this_version_gives(function):
    assert_same_result(function)


TERMS = st.floats() | st.integers(-(10**6), 10**6) | st.sampled_from([0.1, 1e16, -1e16, 1, True])


def total(terms, start):
    return sum(terms, start)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.lists(TERMS, max_size=12), TERMS)
def test_sums_round_as_this_version_does(terms, start):
    assert_same_result(total, tuple(terms), start)


def test_an_integer_among_floats_is_rounded_as_this_version_does():
    assert_same_result(total, (1e16, 1, -1e16), 0)


def test_a_comprehensions_variable_has_no_value_afterwards():
    def leak(assigns):
        if assigns:
            x = 0
        return [x for x in (1, 2)], x  # noqa: C416

    assert_same_result(leak, True)
    with pytest.raises(GiveUp, match="no value"):
        compiled(leak, False)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="new in 3.14")
def test_a_placeholder_is_not_passed_on_as_a_value():
    def pair():
        return len(functools.partial(lambda *given: given, functools.Placeholder, 1)(2))

    with pytest.raises(GiveUp, match="placeholder"):
        compiled(pair)


def test_only_loops_have_heads():
    def straight(table):
        try:
            found = table[0]
        except KeyError:
            found = None
        return found, table, table, table if found else None

    def retrying(table):
        while True:
            try:
                return table[0]
            except KeyError:
                pass

    assert not bytecode.loop_heads(bytecode.blocks(straight.__code__))
    assert bytecode.loop_heads(bytecode.blocks(retrying.__code__))


@pytest.mark.parametrize(
    ("clauses", "runs"),
    [
        ("except KeyError: f()", False),
        ("except KeyError: continue\n  except ValueError: break", False),
        ("finally: f()", True),
        ("except: pass", True),
        ("except KeyError: continue\n  except: continue", True),
        ("except (KeyError, BaseException): f()", True),
    ],
)
def test_knows_which_handlers_run_when_a_generator_is_closed(clauses, runs):
    source = f"def process(f):\n while f:\n  try: yield from f\n  {clauses}"
    code = compile(source, "model", "exec").co_consts[0]
    assert bytecode.handles_closing(bytecode.blocks(code)) == runs
