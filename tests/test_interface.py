"""Pins the public names and signatures. Run this file to write the list again."""

import ast
import dis
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import attrs
import click

import desim
from desim._cli import main

PINNED = Path(__file__).with_name("public_names.txt")
ROOT = Path(__file__).parents[1]
MODULES = ["", ".data", ".mcmc", ".models", ".optimize", ".plots", ".stats", ".teaching"]
#: Users get these as results and name them in annotations, but never make one. By their label in
#: the list, where each is exported.
RESULTS = {
    "Agreement": "Agreement",
    "EstimatorComparison": "EstimatorComparison",
    "Derivative": "Derivative",
    "Gradient": "Gradient",
    "Grid": "Grid",
    "Route": "Route",
    "Comparison": "Comparison",
    "Difference": "Difference",
    "Tuning": "Tuning",
    "MixedTilt": "MixedTilt",
    "Record": "Record",
    "Delay": "Delay",
    "Durations": "data.Durations",
    "Fit": "data.Fit",
    "Log": "data.Log",
    "Ranking": "data.Ranking",
    "Chain": "mcmc.Chain",
    "Optimum": "optimize.Optimum",
    "History": "optimize.History",
    "Result": "optimize.SearchResult",
    "BatchMeans": "stats.BatchMeans",
    "Quantile": "stats.Quantile",
    "Diagnostics": "Diagnostics",
    "EstimatorCheck": "EstimatorCheck",
    "Experiment": "Experiment",
    "Explanation": "Explanation",
}


class Shown(str):
    __repr__ = str.__str__


def signature(function):
    def plain(parameter):
        default = parameter.default
        simple = default is parameter.empty or isinstance(default, int | float | str | None)
        shown = default if simple else Shown(getattr(default, "__name__", "..."))
        return parameter.replace(annotation=parameter.empty, default=shown)

    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([plain(each) for each in parameters if each.name != "self"]))


def defined(cls):
    """The names in the body of a class, and the attributes that its constructor sets."""
    constructor = vars(cls).get("__init__")
    steps = dis.get_instructions(constructor) if inspect.isfunction(constructor) else ()
    stored = (step.argval for step in steps if step.opname == "STORE_ATTR")
    return [*vars(cls), *inspect.get_annotations(cls), *stored]


def is_public(name):
    return name[0] != "_" or name.startswith("__desim_")


def members(label, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("desim")]
    for name in sorted({name for base in ours for name in defined(base) if is_public(name)}):
        member = getattr(cls, name, None)
        yield f"{label}.{name}{signature(member) if callable(member) else ''}"


def made_by_users(cls):
    kinds = (
        desim.Batch,
        desim.Draft,
        desim.Estimate,
        desim.Pilot,
        desim.Run,
        desim.Trace,
        Exception,
    )
    is_result = attrs.has(cls) and "warnings" in attrs.fields_dict(cls)
    return not (issubclass(cls, kinds) or is_result or getattr(cls, "_is_protocol", False))


def interface():
    results = {label: pkgutil.resolve_name(f"desim.{path}") for label, path in RESULTS.items()}
    for suffix in MODULES:
        module = importlib.import_module(f"desim{suffix}")
        for name in sorted(module.__all__):
            label, value = f"desim{suffix}.{name}", getattr(module, name)
            if inspect.isclass(value) and value not in results.values():
                yield label + (signature(value.__init__) if made_by_users(value) else "")
                yield from members(label, value)
            else:
                yield label + (signature(value) if inspect.isfunction(value) else "")
    for label, result in results.items():
        yield from members(label, result)
    for name, command in sorted(main.commands.items()):
        options = (each for each in command.params if isinstance(each, click.Option))
        yield from (f"desim {name} {flag}" for option in options for flag in option.opts)


def test_the_public_interface_is_as_pinned():
    assert list(interface()) == PINNED.read_text("utf-8").splitlines()


def test_the_reference_lists_every_top_level_name():
    listed = re.findall(r"`(?:desim\.)?(\w+)`", (ROOT / "docs" / "reference.md").read_text("utf-8"))
    assert set(desim.__all__) <= set(listed)


def test_the_version_is_that_of_the_project():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert desim.__version__ == project["version"]


def test_the_wheel_holds_every_package():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    folders = {path.parent.relative_to(ROOT) for path in (ROOT / "desim").rglob("*.py")}
    assert set(settings["packages"]) == {".".join(f.parts) for f in folders} | {"desim.models"}


def test_the_models_use_only_public_names():
    for path in (ROOT / "models").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and not node.level:
                assert "._" not in node.module, path
            if isinstance(node, ast.Attribute) and ast.unparse(node.value) in ("desim", "run"):
                assert not node.attr.startswith("_"), path


def test_desim_never_imports_the_models():
    program = "import desim, sys; [getattr(desim, n) for n in desim.__all__]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "desim._estimators" in loaded.split()
    assert "desim.models" not in loaded.split()


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in interface()), "utf-8")
