import pytest

from desim._estimators.splitting import estimator


@pytest.fixture(autouse=True)
def _only_splitting(request, monkeypatch):
    """The audit tunes a tilt, which would take most of the time of the other tests here."""
    if not request.module.__name__.endswith("test_splitting_audit"):
        monkeypatch.setattr(estimator, "audit", lambda *arguments: None)
