from pathlib import Path

import pytest

SHARED = Path(__file__).parents[3] / "shared" / "data"


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def save(content, encoding="utf-8"):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def public_file():
    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"the public data set {name} is not in ../shared/data")
        return SHARED / name

    return find
