"""Random values and random functions give Python's result when compiled, or else give up."""

import importlib.util
import math
import os
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from desim._engines.native.errors import GiveUp
from support.compiling import assert_same_result, compiled, needs_compiler

pytestmark = [needs_compiler, pytest.mark.slow]
#: Set it high to fuzz at length.
EXAMPLES = int(os.environ.get("DESIM_FUZZ", "150"))
SEEDED = {"derandomize": True, "deadline": None, "database": None}


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except (ArithmeticError, LookupError, ValueError) as error:
        return type(error).__name__, error.args


def assert_never_different(function, *arguments):
    """Whether it was compiled."""
    with suppress(GiveUp):
        found = compiled(outcome, function, *arguments)
        assert repr(found) == repr(outcome(function, *arguments))
        return True
    return False


OPERATIONS = [
    lambda a, b: (a + b, a - b, a * b, -a, abs(a)),
    lambda a, b: a / b,
    lambda a, b: (a // b, a % b, divmod(a, b)),
    lambda a, b: a**b if abs(b) < 80 else None,
    lambda a, b: (a < b, a <= b, a == b, a != b, min(a, b), max(a, b), not a),
    lambda a, b: (a & b, a | b, a ^ b, ~int(a)),
    lambda a, b: (a << b, a >> b) if abs(b) < 80 else None,
    lambda a, b: (int(a), round(a), float(b), math.floor(a), math.ceil(b)),
    lambda a, b: (round(a, 2), round(b, 0), f"{a:.2f} {b:.0f} {a}"),
    lambda a, b: (math.sqrt(a), math.log(b), math.exp(-b), math.isnan(a)),
    lambda a, b: ({a: 0, b: 1}, (a, b) < (b, a), sorted([a, b]), sum([a, b])),
]
EDGES = [
    sign * (2**power + step) for power in (49, 53, 63) for step in (-1, 0, 1) for sign in (1, -1)
]
plain_numbers = st.one_of(
    st.integers(-9, 9),
    st.booleans(),
    st.sampled_from(EDGES + [float(edge) for edge in EDGES]),
    st.integers(-(2**26), 2**26),
    st.integers(-4000, 4000).map(lambda k: k / 200),
    st.floats(),
)
numbers = plain_numbers | st.floats().map(np.float64) | st.integers(-9, 9).map(np.int64)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=2 * EXAMPLES, **SEEDED)
@given(numbers, numbers)
def test_arithmetic(a, b):
    for operation in OPERATIONS:
        assert_never_different(operation, a, b)


def show(x, align, width, form):
    plain = str(x), f"{x}", "%s and 100%%" % x  # noqa: UP031
    return plain, outcome(format, x, align + width + form), outcome(percent, x, align, width + form)


def percent(x, align, form):
    return f"a %{'-' if align == '<' else ''}{form} b" % (x,)


@settings(max_examples=4 * EXAMPLES, **SEEDED)
@given(
    numbers | st.floats(-1e6, 1e6) | st.floats(0, 0.01) | st.sampled_from(["", "é", "abc", 0.125]),
    st.sampled_from(["", "<", ">"]),
    st.sampled_from(["", "1", "8", "08"]),
    st.sampled_from(["", "d", "s", "f", ".0f", ".2f", ".12f", ".3", "g"]),
)
def test_formats(x, align, width, form):
    is_compiled = assert_never_different(show, x, align, width, form)
    assert is_compiled or type(x) is not float or form in ("", "d")


def test_the_reprs_of_floats():
    rng = np.random.default_rng(0)
    floats = 10 ** rng.uniform(-5, 13, 20 * EXAMPLES)
    tens, twos = 10.0 ** np.arange(-5, 14), 2.0 ** np.arange(-16, 44)
    edges = [np.nextafter(x, way) for x in (tens, twos) for way in (0, x, np.inf)]
    given = np.concatenate([floats, -floats.round(3), *edges]).tolist()
    assert_same_result(lambda floats: [(repr(x), f"{x:.2f}") for x in floats], given)


CHANGES = [
    lambda xs, d, i, j: xs.append(i),
    lambda xs, d, i, j: xs.insert(i, j),
    lambda xs, d, i, j: xs.pop(i),
    lambda xs, d, i, j: xs.remove(i),
    lambda xs, d, i, j: xs.extend(xs[i:j]),
    lambda xs, d, i, j: xs.__setitem__(slice(i, j), [i]),
    lambda xs, d, i, j: xs.__delitem__(i),
    lambda xs, d, i, j: xs.sort(key=lambda x: x % 3, reverse=i > j),
    lambda xs, d, i, j: (xs[i : j : j or None], xs.count(i), xs[j]),
    lambda xs, d, i, j: d.update({k: j for k in range(i, 2 * j)}),  # noqa: C420
    lambda xs, d, i, j: d.setdefault(f"k{i}", xs),
    lambda xs, d, i, j: d.pop(float(i)),
    lambda xs, d, i, j: d.pop(f"k{i}", None),
    lambda xs, d, i, j: d.popitem() if d else None,
    lambda xs, d, i, j: d.__setitem__((i, j), list(d)[:2]),
]


def change_containers(changes):
    xs, d = [], {}
    return [outcome(CHANGES[which], xs, d, i, j) for which, i, j in changes], xs, d


@settings(max_examples=EXAMPLES, **SEEDED)
@given(
    st.lists(st.tuples(st.integers(0, len(CHANGES) - 1), *[st.integers(-4, 9)] * 2), max_size=40)
)
def test_lists_and_dicts(changes):
    assert_same_result(change_containers, changes)


names = st.sampled_from("abc")
operators = st.sampled_from(["+", "-", "//", "%", "<", "==", "and", "or"])
expressions = st.recursive(
    names | st.sampled_from(["0", "1", "-3", "2.5", "True", "len(log)", "box.n", "bump()"]),
    lambda inner: st.one_of(
        st.builds(
            "({} {} {})".format,
            inner,
            st.sampled_from(["+", "-", "//", "%", "<", "==", "and", "or"]),
            inner,
        ),
        st.builds("({} if {} else {})".format, inner, inner, inner),
        st.builds("({} < {} <= {})".format, inner, inner, inner),
        st.builds("(not {})".format, inner),
        st.builds("({} := {})".format, names, inner),
        st.builds("max({}, {})".format, inner, inner),
        st.builds("((yield {}) or 1)".format, inner),
    ),
    max_leaves=5,
)
simple = st.one_of(
    st.builds("{} = {}".format, names, expressions),
    st.builds("{} += {}".format, names | st.just("box.n"), expressions),
    st.builds("{}, {} = {}, {}".format, names, names, expressions, expressions),
    st.builds("log.append({})".format, expressions),
    st.builds("if {}: return {}".format, expressions, expressions),
    st.builds("if {}: raise KeyError({})".format, expressions, names),
    st.builds("{} = yield from part({})".format, names, expressions),
    st.builds("log.append([k + {} for k in range(2)])".format, names),
)
FORMS = [
    "if {0}:\n{1}\nelse:\n{2}",
    "for c in range(3):\n{1}\n    if {0}: continue\n{2}",
    "for c in [a, b]:\n{1}\n    if {0}: break\nelse:\n{2}",
    "while bump() < 12:\n{1}\n    if {0}: break",
    "try:\n{1}\nexcept (KeyError, ZeroDivisionError) as error:\n    log.append(error.args)\n{2}",
    "try:\n{1}\nfinally:\n{2}",
    "with box as b:\n{1}",
]


def indented(lines):
    return "\n".join("    " + line for line in "\n".join(lines).splitlines())


def compound(inner):
    blocks = st.lists(inner, min_size=1, max_size=2).map(indented)
    return st.builds(str.format, st.sampled_from(FORMS), expressions, blocks, blocks)


MODULE = """
class Box:
    n = 0
    def __enter__(self): return self.n
    def __exit__(self, kind, error, traceback):
        self.n += 1
        return kind is KeyError

def part(x):
    return (yield x) or x

def program(a, b, log):
    c, box = 0, Box()
    def bump():
        box.n += 1
        return box.n
    yield
{}
    return a, b, c, box.n

def drive(a, b):
    log = []
    running = program(a, b, log)
    try:
        next(running)
        for turn in range(10_000):
            log.append(running.throw(KeyError(turn)) if turn == 3 else running.send(turn % 3))
    except (StopIteration, KeyError, ZeroDivisionError) as end:
        return log, type(end).__name__, end.args
"""


@settings(max_examples=EXAMPLES // 5, **SEEDED)
@given(body=st.lists(st.recursive(simple, compound, max_leaves=5), min_size=2, max_size=3))
def test_control_flow(tmp_path_factory, body):
    path = tmp_path_factory.mktemp("program") / "program.py"
    path.write_text(MODULE.format(indented(body)))
    module = importlib.util.module_from_spec(
        importlib.util.spec_from_file_location("program", path)
    )
    module.__spec__.loader.exec_module(module)
    for a, b in (0, 1), (2, -3), (1.5, 0), (7, 2):
        assert_same_result(module.drive, a, b)
