"""What `lint-imports` cannot check of the way in which packages depend on each other."""

import ast
from collections import defaultdict
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "desim"
#: SimPy, named tuples and Numba have these names too.
OF_LIBRARIES = {"_cache", "_delay", "_env", "_fields", "_make", "_replace", "_value"}


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def names_in(tree):
    """The underscore names that a module defines, and those that it reads from elsewhere."""
    defined, read = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            own = isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
            (defined if own else read).add(node.attr)
        elif isinstance(node, ast.ImportFrom) and "._" in (node.module or ""):
            read.update(alias.name for alias in node.names)
    return set(filter(is_private, defined)), set(filter(is_private, read)) - OF_LIBRARIES


def test_no_package_uses_an_underscore_name_of_another():
    owners, readers = defaultdict(set), defaultdict(set)
    for path in SOURCE.rglob("*.py"):
        package = path.relative_to(SOURCE).parts[0]
        defined, read = names_in(ast.parse(path.read_text("utf-8")))
        for name in defined:
            owners[name].add(package)
        for name in read:
            readers[name, package].add(str(path.relative_to(SOURCE)))
    foreign = {
        name: sorted(paths)
        for (name, package), paths in readers.items()
        if owners[name] and package not in owners[name]
    }
    assert not foreign, foreign
