"""Makes `desim.models` importable from a source checkout, where it lies beside `desim/`."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

_PACKAGE = Path(__file__).parent
_MODELS = _PACKAGE.parent / "models" / "__init__.py"


class _ModelsFinder:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return spec_from_file_location(name, _MODELS) if name == "desim.models" else None


def expose_models() -> None:
    if not (_PACKAGE / "models").is_dir() and _MODELS.is_file():
        sys.meta_path.insert(0, _ModelsFinder())
