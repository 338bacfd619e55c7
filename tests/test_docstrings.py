"""Checks that each public name documents its parameters and has an example, and runs those."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from test_interface import MODULES as PACKAGES, RESULTS, made_by_users

ROOT = Path(__file__).parents[1]
MODULES = [
    ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts])
    for folder, package in (("desim", "desim"), ("models", "desim.models"))
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODULES)
def test_the_examples_print_what_they_say(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name.removesuffix(".__init__"))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, tried = doctest.testmod(module, optionflags=flags, verbose=False)
    plt.close("all")
    assert (failed, tried > 0) == (0, True)


def public_objects():
    for suffix in PACKAGES:
        module = importlib.import_module(f"desim{suffix}")
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) or inspect.isfunction(value):
                yield f"desim{suffix}.{name}", value


def has_public_constructor(cls):
    results = [pkgutil.resolve_name(f"desim.{path}") for path in RESULTS.values()]
    return made_by_users(cls) and cls not in results and cls.__init__ is not object.__init__


def undocumented(function, doc):
    """The parameters that a docstring's NumPy-style sections do not describe."""
    entries = re.findall(r"^([*\w]+(?:, [*\w]+)*)(?: :.*)?\n +\S", doc or "", re.M)
    described = set(re.findall(r"\w+", " ".join(entries)))
    return set(inspect.signature(function).parameters) - described - {"self"}


def gaps(label, value):
    doc = inspect.cleandoc(value.__doc__ or "")
    if ">>> " not in doc:
        yield f"{label} has no example"
    if inspect.isfunction(value):
        yield from (f"{label}: {name}" for name in undocumented(value, doc))
        return
    if has_public_constructor(value):
        yield from (f"{label}: {name}" for name in undocumented(value.__init__, doc))
    for name, member in inspect.getmembers(value, inspect.isroutine):
        ours = (getattr(member, "__module__", None) or "").startswith("desim")
        if ours and "_" not in (name[0], member.__name__[0]):
            # An override need not describe the parameters of its base again.
            versions = [getattr(base, name) for base in value.__mro__ if name in vars(base)]
            doc = "\n".join(filter(None, map(inspect.getdoc, versions)))
            if not doc:
                yield f"{label}.{name} has no docstring"
            yield from (f"{label}.{name}: {each}" for each in undocumented(member, doc))


def test_each_public_name_describes_its_parameters_and_has_an_example():
    assert sorted(gap for named in public_objects() for gap in gaps(*named)) == []
