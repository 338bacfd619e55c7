import json
import math

import attrs
import numba
import pytest

import desim
from desim import Exponential, ImportanceSampling, Reaches
from support.analysis_models import Draw, Interrupting
from support.known_answers import assert_close


def test_the_table_gives_the_known_variance_ratio():
    tilted = ImportanceSampling(Draw(), {"x": Exponential(rate=0.2192)})
    table = desim.compare_estimators({"crude": Draw(), "<is>": tilted}, Reaches("y", 4), n=200_000)
    assert table.baseline == "crude"
    assert table.variance_ratios == pytest.approx({"crude": 1, "<is>": 1 / 0.0962}, rel=0.07)
    for estimate in table.estimates.values():
        assert_close(estimate, math.exp(-4), error_below=4e-4)
    ratio = table.estimates["<is>"].efficiency / table.estimates["crude"].efficiency
    assert table.efficiency_ratios["<is>"] == pytest.approx(ratio)
    ranked = [table.efficiency_ratios[label] for label in table.estimates]
    assert ranked == sorted(ranked, reverse=True)
    assert len(json.loads(json.dumps(table.to_dict(), allow_nan=False))["estimators"]) == 2
    assert "<is>" not in table._repr_html_()


def test_an_estimator_without_hits_comes_last_with_its_warning():
    tilted = ImportanceSampling(Draw(), {"x": Exponential(mean=30)})
    with pytest.warns(desim.EstimateWarning, match="crude: None of") as raised:
        table = desim.compare_estimators({"crude": Draw(), "is": tilted}, Reaches("y", 30))
    assert len(raised) == 1
    assert list(table.estimates) == ["is", "crude"]
    assert table.baseline == "is"
    assert math.isnan(table.efficiency_ratios["crude"])
    assert "crude (!)" in str(table)
    assert "Warning: crude: None of" in str(table)


def test_estimates_that_disagree_are_pointed_out():
    with pytest.warns(desim.EstimateWarning, match="differ by more than.*a and b"):
        desim.compare_estimators({"a": Draw(), "b": Draw(shift=0.2)}, "y")


def test_a_run_that_compiled_is_not_the_one_that_is_timed():
    double = numba.njit(lambda values: 2 * values)

    class Compiling(desim.Crude):
        def prepare(self, target, pilot):
            self.tuning = "compiled before" if double.signatures else "not compiled"
            return self

        def sample(self, target, batch):
            sample = super().sample(target, batch)
            return attrs.evolve(sample, values=double(sample.values.copy()) / 2)

    table = desim.compare_estimators({"first": Compiling(Draw())}, "y", n=100)
    assert table.estimates["first"].tuning == "compiled before"


@pytest.mark.parametrize(("at", "done"), [(0, {"a"}), (500, {"a", "b"})])
def test_ctrl_c_keeps_the_rows_so_far(at, done):
    estimators = {"a": Draw(), "b": Interrupting(Draw(), at=at), "c": Draw()}
    with pytest.warns(desim.EstimateWarning, match="Interrupted"):
        table = desim.compare_estimators(estimators, "y", n=1000)
    assert table.partial
    assert set(table.estimates) == done
