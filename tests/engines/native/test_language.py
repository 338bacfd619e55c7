"""Python's own features give Python's results when compiled, or else give up."""

import bisect
import contextlib
import dataclasses
import enum
import functools
import heapq
import itertools
import logging
import math
import operator
import random
import statistics
from abc import ABC, abstractmethod
from collections import Counter, OrderedDict, defaultdict, deque, namedtuple
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from desim._engines.native.errors import GiveUp
from support.compiling import assert_same_result, compiled, needs_compiler

pytestmark = [needs_compiler, pytest.mark.slow]
TAKEN, REFUSED = [], []


def taken(function):
    TAKEN.append(function)
    return function


def refused(reason):
    return lambda function: REFUSED.append(pytest.param(function, reason, id=function.__name__))


class Settings:
    rate = 2.5
    names = ("a", "b")
    table = {"x": [1, 2], "y": []}  # noqa: RUF012
    made = 0


class Shape(ABC):
    sides = 0

    def __init__(self, size):
        self.size = size

    @abstractmethod
    def area(self): ...

    @property
    def doubled(self):
        return 2 * self.size

    @doubled.setter
    def doubled(self, value):
        self.size = value / 2

    @classmethod
    def unit(cls):
        return cls(1)

    @staticmethod
    def describe(thing):
        return f"{type(thing).__name__} of {thing.sides}"

    @functools.cached_property
    def marks(self):
        return []


class Square(Shape):
    sides = 4

    def __init__(self, size, *, colour="red"):
        super().__init__(size)
        self.colour = colour

    def area(self):
        return self.size**2

    def __repr__(self):
        return f"Square({self.size!r})"


class Loud:
    def area(self):
        return 10 * super().area()


class LoudSquare(Loud, Square):
    pass


@dataclasses.dataclass(order=True)
class Job:
    due: float
    name: str = dataclasses.field(default="job", compare=False)
    steps: list = dataclasses.field(default_factory=list, compare=False)


@dataclasses.dataclass(frozen=True, slots=True)
class Point:
    x: int
    y: int = 0


@attrs.define
class Bed:
    number: int
    patients: list = attrs.Factory(list)


@attrs.frozen
class Ward:
    name: str
    beds: int = 3


class Colour(enum.Enum):
    RED = 1
    GREEN = "g"

    @property
    def loud(self):
        return self.name.lower()


class Rank(enum.IntEnum):
    LOW = 1
    HIGH = 2


class State(enum.StrEnum):
    IDLE = "idle"
    BUSY = "busy"


class Entry(NamedTuple):
    time: float
    label: str = "none"


class Jammed(Exception):
    def __init__(self, where):
        super().__init__(f"jam at {where}")
        self.where = where


class Stack(list):
    def top(self):
        return self[-1]


class Zeros(dict):
    def __missing__(self, key):
        return 0


Pair = namedtuple("Pair", "a b")
SQUARE, ARRAY, TICKETS, SEEN = Square(3), np.arange(6.0).reshape(2, 3), itertools.count(), []
FRAME = pd.DataFrame({"mean": [1.5, 2.5], "beds": [3, 4]}, index=["a", "b"])
LOG = logging.getLogger("tests.native")
LOG.setLevel(logging.WARNING)


@taken
def classes():
    square, loud = Square(2, colour="blue"), LoudSquare.unit()
    square.doubled = 9
    square.marks.append(1)
    square.later = None
    kinds = isinstance(loud, Shape), isinstance(square, int | Loud | Square), type(loud) is Square
    named = getattr(square, "nothing", 7), hasattr(square, "later"), hasattr(loud, "later")
    read = square.area(), loud.area(), square.marks, SQUARE.area(), SQUARE.doubled, SQUARE.sides
    return read, kinds, named, Shape.describe(loud), str(square), Settings.rate, Settings.table["x"]


@taken
def dataclasses_and_attrs():
    jobs = [Job(2.0, "b"), Job(1, "a"), Job(2, "c")]
    jobs[0].steps.append(1)
    bed = Bed(1)
    bed.patients.append(Ward("east").beds)
    places = {Point(1): "p", Ward("w"): "w"}
    found = places[Point(1, 0)], places[Ward("w", 3)], Bed(1) == Bed(1), bed != Bed(1)
    return [job.name for job in sorted(jobs)], found, jobs[1].steps, bed.patients


@taken
def enums():
    counts = {colour: colour.value for colour in Colour}
    state, ranks = State.IDLE, sorted([Rank.HIGH, Rank.LOW])
    same = Colour(1) is Colour.RED, Colour["GREEN"] == Colour.GREEN, Colour.RED != Colour.GREEN
    mixed = (
        state == "idle",
        state is State.BUSY,
        {"idle": 1}[state],
        ranks[0] + 1,
        {2: 3}[Rank.HIGH],
    )
    return counts[Colour.GREEN], Colour.RED.name, Colour.RED.loud, same, mixed, f"{Colour.RED}"


@taken
def named_tuples():
    entry, (a, b) = Entry(1.5), Pair(1, b=2)
    return entry, entry.label, entry._replace(time=2), a + b, entry < (2,), entry == (1.5, "none")


@taken
def lists_and_aliases():
    a = [3, 1.0, True]
    b, c = a, a[:]
    b += (4, 5)
    c = c + [9] * 2
    a.insert(-1, a.pop(0))
    a[1:3] = [7]
    del a[0]
    rows = [[0]] * 2
    rows[0].append(1)
    first, *rest, last = range(5)
    stack = Stack([1, 2])
    found = a.index(3), a.count(5), 9 in c, stack.top(), len(stack), bool(Stack())
    return a, b, c[::-2], rows, first, rest, last, found, [*reversed(c)], [1, 2] <= [1, 3]


@taken
def dicts_keep_their_order():
    d = {1: "a", "k": 2, (1, 2): 3}
    d[1.0], d[True] = "b", "c"
    del d["k"]
    d["k"] = d.pop((1, 2))
    big = {f"n{k}": k for k in range(40)}
    for k in range(0, 40, 3):
        del big[f"n{k}"]
    big.setdefault("n0", -1)
    groups, counts = defaultdict(list), Counter("abca")
    groups["x"].append(1)
    ordered = OrderedDict(a=1, b=2)
    ordered.move_to_end("a")
    merged = {**d, "z": 0} | {"y": 1}
    views = list(big.items())[-3:], sum(big.values()), big.popitem(), list(ordered)
    return d, merged, views, dict(groups), counts["a"], counts["q"], Zeros()["none"]


@taken
def sets_and_deques():
    busy, line = {1, 2, 3}, deque([1, 2], maxlen=3)
    busy -= {2}
    busy.add(1.0)
    line.extend([3, 4])
    line.appendleft(0)
    line.rotate(1)
    return sorted(busy | {0}), min(busy), 3 in busy, busy == {3, 1}, line.popleft(), list(line)


@taken
def sorting_is_stable():
    pairs = [(k % 3, k) for k in range(20)]
    heap = []
    for pair in pairs:
        heapq.heappush(heap, Job(pair[0], str(pair[1])))
    popped = [heapq.heappop(heap).name for _ in range(8)]
    by_first = sorted(pairs, key=operator.itemgetter(0), reverse=True)
    extremes = max(pairs, key=lambda pair: pair[0]), min([], default=None), max(1, 1.0)
    return popped, by_first, extremes, bisect.bisect([1, 2, 2, 3], 2)


@taken
def text():
    name, x = "wörld", -2.675
    formats = f"{name!r:>9} {x:.2f} {x} {7:03d} {1e21:.1f} {0.5:.0f} {None} {[1, 'a']} {True}"
    parts = ["a", "b"], name.upper(), name[1], "abc"[1:], [c for c in name], len(name)  # noqa: C416
    return formats, parts, "%d-%s" % (1, "a"), "-".join(["x", str(1)]), "a" * 2, "b" in "abc"  # noqa: UP031


@taken
def closures_and_calls():
    total = 0

    def add(a, b=2, *rest, scale=1, **named):
        nonlocal total
        total += (a + b + sum(rest) + len(named)) * scale
        return total

    late = [lambda: k for k in range(3)]  # noqa: B023
    calls = add(1), add(1, 2, 3, scale=2), add(*[1], **{"b": 1, "c": 0}), add(b=1, a=1)
    return calls, functools.partial(add, 1, scale=3)(0), [f() for f in late], (y := 2) * y


@taken
def exceptions():
    steps = []
    for divisor in (0, 1, None, 2):
        try:
            try:
                if divisor is None:
                    raise Jammed("door") from KeyError(1)
                steps.append(1 // divisor)
                if divisor == 1:
                    continue
                steps.append([][0])
            except (ZeroDivisionError, IndexError) as error:
                steps.append(str(error))
            finally:
                steps.append("finally")
        except Jammed as jam:
            steps.append((jam.where, jam.args, type(jam.__cause__).__name__))
    with contextlib.suppress(KeyError):
        steps.append({}["absent"])
    return steps


@contextlib.contextmanager
def noted(steps):
    steps.append("in")
    try:
        yield len(steps)
    finally:
        steps.append("out")


@taken
def generators():
    steps = []

    def inner():
        try:
            sent = yield 1
            steps.append(sent)
            yield 2
        except ValueError:
            steps.append("thrown")
        return "done"

    def outer():
        steps.append((yield from inner()))
        yield from [5, 6]

    running = outer()
    steps += next(running), running.send("sent"), running.throw(ValueError()), next(running)
    steps.append(next(running, "spent"))
    with noted(steps) as count:
        steps.append(count)
    pairs = list(zip(itertools.count(1), "ab", strict=False))
    lazy = any(x > 1 for x in map(abs, [-2])), list(enumerate(filter(None, [0, 3]), 1))
    return steps, pairs, lazy, list(itertools.islice(itertools.cycle([1, 2]), 3))


@taken
def numbers():
    division = -7 // 2, -7 % 2, 7 % -2, -7.5 // 2, divmod(-1, 3), 2**-1, (-8) ** 2
    large = 2**62 + 1, (2**62 + 1) % 10, 3**40 // 3**39, float(2**70), -(2**49) - 1
    rounded = round(2.5), round(-0.5), round(2.675, 2), int(-2.9), math.ceil(-0.5), abs(-0.0)
    functions = math.exp(1), math.log(8, 2), math.hypot(3, 4), math.inf, math.factorial(20)
    return division, large, rounded, functions, True + True, 1 == 1.0, sum([0.1] * 10), 5 & -2


@taken
def libraries():
    waits = [1, 2.5, 4]
    mean, rows = np.mean(waits), [{"who": "a", "wait": 1.0}, {"who": "b", "wait": 3.0}]
    frame, array = pd.DataFrame(rows), np.zeros(2)
    array[1] += 2
    frame.loc[2] = ["c", 5.0]
    summary = mean, mean > 2, float(frame["wait"].mean()), statistics.median(waits), array.sum()
    read = ARRAY[1, 2], ARRAY[0].tolist(), FRAME.loc["b", "mean"], stats.norm.cdf(0.0)
    LOG.debug("passed over %s", waits)
    return summary, read, np.percentile(waits, 50) * 2, len(frame)


@taken
def numpy_scalars():
    x, k = ARRAY[1][1], np.int64(7)
    mixed = x + 1, 2.0 * x, 1 / x, k // 2, -7 % k, k / 2, k * 0.5, x**2, -x, k - True, x // 3
    tests = x > 1, (x > 1) & (k == 7), isinstance(x, float), type(k).__name__, x != "a", not x
    uses = [0] * 8, {4: "four"}[x], math.sqrt(x), int(x), round(x / 3, 2), f"{x:.1f} {k}", max(x, 4)
    return mixed, tests, uses[0][k], uses, sum([x, 1]), sorted([x, 1.0, k]), [1] * k


@taken
def vectors_and_tables():
    column, counts = ARRAY[::-1, 1], np.array([5, 2**60, -3])
    counts[0] += 1
    read = (
        [column[k] for k in range(len(column))],
        counts[0],
        counts[1],
        counts[np.int64(2)],
        counts[-1],
    )
    logs = [np.log(x) for x in (2, 2.0, 2.0, column[0], 4.0)], np.abs(-2), np.abs(-2.0), np.abs(-2)
    rows = [{"k": k, "half": k / 2 if k % 3 else None, "name": f"n{k % 2}"} for k in range(40)]
    return read, logs, math.isnan(column[0]), pd.DataFrame(rows).to_dict("list")


@taken
def collects_its_garbage():
    kept, last = {}, None
    for k in range(60_000):
        last = Square([k, str(k), (last and last.size[0],)])
        kept[k % 7] = last
        if k % 10_000 == 0:
            kept[last] = k
    return [square.size for square in list(kept.values())[:7] if type(square) is Square], len(kept)


@refused("existed before")
def writes_a_class_attribute():
    Settings.made += 1


@refused("existed before")
def appends_to_a_global():
    SEEN.append(1)


@refused("existed before")
def appends_through_a_default(note=SEEN.append):
    note(1)


@refused("existed before")
def takes_from_a_global_counter():
    return next(TICKETS)


@refused("ValueError")
def writes_to_a_view_of_a_global_array():
    with contextlib.suppress(ValueError):
        ARRAY[0][0] = -1


@refused("table that existed before")
def writes_to_a_global_table():
    FRAME.loc["a", "beds"] = 0


@refused("a call of .*random")
def draws_from_random():
    return random.random()


@refused("a call of .*normal")
def draws_from_numpy():
    return np.random.normal()  # noqa: NPY002


@refused("a call of .*rvs")
def draws_from_scipy():
    return stats.norm.rvs()


@refused("logger")
def logs_a_warning():
    LOG.warning("sent")


@refused("order is arbitrary")
def loops_over_a_set():
    return [name for name in {"a", str(1)}]  # noqa: C416


@refused("`is`")
def compares_large_numbers_by_identity():
    a = 1000
    return a is a + 0


@refused("may keep")
def lets_a_library_keep_a_list():
    inner = []
    series = pd.Series([inner])
    inner.append(1)
    return series[0]


@refused("a change to a list")
def lets_a_library_change_a_list():
    return operator.setitem([1], 0, 2)


@refused("recursion")
def recurses_without_end(depth=0):
    def down(k):
        return down(k + 1) + 1

    return down(depth)


@refused("recursion")
def compares_lists_that_hold_themselves():
    a, b = [], []
    a.append(a)
    b.append(b)
    return a == b


@refused("cannot be called")
def makes_an_abstract_class():
    return Shape(1)


@refused("cannot be called")
def hashes_a_list():
    return {Job(1): 0}


@refused("FrozenInstanceError")
def changes_what_is_frozen():
    Ward("w").beds = 0


@refused("attribute calls of a function")
def counts_on_a_function():
    def count():
        pass

    count.calls = 0


@refused("dropped inside")
def drops_a_generator_that_would_clean_up():
    steps = []

    def careful():
        try:
            yield
        finally:
            steps.append("closed")

    next(careful())
    return steps


@refused("large")
def fills_the_memory():
    return [[0] * 1_000_000 for _ in range(1000)]


@pytest.mark.parametrize("function", TAKEN)
def test_gives_what_python_gives(function):
    assert_same_result(function)


@pytest.mark.parametrize(("function", "reason"), REFUSED)
def test_gives_up_and_leaves_no_mark(function, reason):
    with pytest.raises(GiveUp, match=reason):
        compiled(function)
    assert (Settings.made, SEEN, ARRAY[0, 0], FRAME.loc["a", "beds"]) == (0, [], 0, 3)
    assert repr(TICKETS) == "count(0)"


def test_a_later_change_to_what_was_read_is_seen(monkeypatch):
    def read():
        return Settings.rate, Settings.table["y"][:], SQUARE.size, len(SEEN), SQUARE.area()

    changes = [
        lambda: monkeypatch.setattr(Settings, "rate", 1),
        lambda: monkeypatch.setitem(Settings.table, "y", [4]),
        lambda: monkeypatch.setattr(SQUARE, "size", 8),
        lambda: monkeypatch.setitem(globals(), "SEEN", [1]),
        lambda: monkeypatch.setitem(globals(), "len", lambda _: -1),
        lambda: monkeypatch.setattr(Square, "area", lambda self: 0),
        lambda: monkeypatch.setitem(vars(SQUARE), "area", lambda: 5),
    ]
    assert_same_result(read)
    for change in changes:
        change()
        assert_same_result(read)
