"""Finds generators that a model seeds, or copies, alike in every replication.

Their numbers repeat exactly, so running a replication twice shows nothing.
"""

import gc
import pickle
import random
import sys
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from types import CodeType, FrameType, FunctionType
from typing import Any

import numpy as np

from desim._engines.determinism import REMEDY, reachable
from desim._origins import is_users

#: Names and keywords without which code can hardly make or copy a generator.
_SIGNS = {"Generator", "Random", "RandomState", "deepcopy", "default_rng", "random_state", "seed"}
_PYTHON_RESTORING = random.Random.setstate.__code__
#: What NumPy calls to copy a generator, or to unpickle one.
_NUMPY_RESTORING = ("__generator_ctor", "__randomstate_ctor")
_PYTHON_SEEDING = random.Random.seed.__code__
#: The words of state that only a Mersenne twister asks for.
_TWISTER_WORDS = 624
#: Finding a twister means searching all objects.
_MOST_TWISTERS_A_PLACE = 3


@contextmanager
def noting_seeds() -> Iterator[dict[Hashable, str]]:
    """Gives the seeds of the generators that this thread makes meanwhile, each with its place.

    Such a generator may live for one expression, so only a profiling hook can see it. NumPy's are
    compiled, but each asks a `SeedSequence` for its state through a wrapper written in Python.
    A `RandomState` then replaces that state out of sight, so its new state stands for its seed.
    """
    seeds: dict[Hashable, str] = {}
    twisters: list[tuple[str, np.random.MT19937]] = []
    searches = Counter[str]()

    def hook(frame: FrameType, event: str, _: object) -> None:
        if twisters and twisters[-1][1].seed_seq is None:
            place, twister = twisters.pop()
            seeds.setdefault((place, twister.state["state"]["key"].tobytes()), place)
        if event != "call":
            return
        seed = _seed_given_to(frame)
        if seed is None or not (where := _place_in_model(frame)):
            return
        if not isinstance(seed, np.random.SeedSequence):
            seeds.setdefault((where, repr(seed)), where)
            return
        seeds.setdefault((where, repr((seed.entropy, seed.spawn_key))), where)
        if frame.f_locals["args"][1] == _TWISTER_WORDS and searches[where] < _MOST_TWISTERS_A_PLACE:
            searches[where] += 1
            holders = gc.get_referrers(seed)
            twisters.extend((where, each) for each in holders if type(each) is np.random.MT19937)

    if sys.getprofile() is not None:  # The user's profiler cannot be put back once it is displaced.
        yield seeds
        return
    sys.setprofile(hook)
    try:
        yield seeds
    finally:
        sys.setprofile(None)


def _seed_given_to(frame: FrameType) -> Any:
    if frame.f_code is _PYTHON_SEEDING:
        return frame.f_locals["a"]
    if frame.f_code is _PYTHON_RESTORING:
        return frame.f_locals["state"]
    if frame.f_code.co_name in _NUMPY_RESTORING:
        bits = frame.f_locals[frame.f_code.co_varnames[0]]
        return pickle.dumps(bits.state) if isinstance(bits, np.random.BitGenerator) else None
    arguments = frame.f_locals.get("args") if frame.f_code.co_name == "inner" else None
    if type(arguments) is tuple and arguments[1:] and type(arguments[0]) is np.random.SeedSequence:
        return arguments[0]
    return None


def _place_in_model(frame: FrameType | None) -> str | None:
    """The innermost line of the user's own, or else the library's line that desim called."""
    inner = None
    while frame is not None and not frame.f_globals.get("__name__", "").startswith("desim._"):
        inner = frame
        if is_users(frame.f_globals.get("__name__")):
            break
        frame = frame.f_back
    return inner and f"{inner.f_code.co_name}, at line {inner.f_lineno}"


def may_seed(model: object) -> bool:
    """Whether the model's own code, or what it names, has a word for it."""
    codes = [
        value.__code__
        for _, value in reachable(model)
        if type(value) is FunctionType and is_users(value.__module__)
    ]
    for code in codes:
        keywords = (word for each in code.co_consts if type(each) is tuple for word in each)
        if _SIGNS.intersection(code.co_names) or any(
            type(w) is str and w in _SIGNS for w in keywords
        ):
            return True
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    return False


def seeded_alike(model: object, place: str) -> str:
    return (
        f"{type(model).__name__} seeds or copies a random generator of its own, in {place}. "
        f"Every replication gets the same numbers from it, so the estimate holds for those numbers "
        f"only, and its confidence interval leaves them out. {REMEDY} What is meant to stay fixed "
        f"belongs in a field."
    )
