"""What it takes to reproduce an experiment."""

import platform
import re
from collections.abc import Hashable, Mapping
from importlib.metadata import version
from typing import Any

import desim
from desim._model.inputs import field_names
from desim._model.model import Model
from desim._scenarios.table import Table, label_in_list

_LONGEST = 500
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def _shown(value: object) -> str:
    text = _ADDRESS.sub("", repr(value))
    return text if len(text) <= _LONGEST else f"{text[:_LONGEST]}… ({len(text):,} characters)"


def settings_table(arguments: Mapping[str, Any], engine: str) -> Table:
    rows = [[name, _shown(value)] for name, value in arguments.items()]
    rows += [["engine that ran", engine], ["desim", desim.__version__]]
    rows += [["Python", platform.python_version()]]
    rows += [[name, version(name.lower())] for name in ("SimPy", "NumPy", "SciPy")]
    return Table(["setting", "value"], rows)


def parameters_table(models: Mapping[Hashable, Model]) -> Table:
    """Every field of every model. Each value is given once, with its scenarios."""
    described = [
        {"model class": f"{type(model).__module__}.{type(model).__qualname__}"}
        | {name: _shown(getattr(model, name, None)) for name in field_names(model)}
        for model in models.values()
    ]
    rows = []
    for name in {name: None for fields in described for name in fields}:
        labels: dict[str, list[str]] = {}
        for label, fields in zip(models, described, strict=True):
            if name in fields:
                labels.setdefault(fields[name], []).append(label_in_list(label))
        rows += [
            [name, value, "all" if len(some) == len(models) else ", ".join(some)]
            for value, some in labels.items()
        ]
    return Table(["parameter", "value", "scenarios"], rows)
