"""Every result that is a table gives its figures as a DataFrame."""

import inspect

import desim
from desim._display import Report
from support.wards import DAYS, Day


def test_every_public_report_has_a_dataframe():
    modules = desim, desim.data, desim.optimize, desim.stats
    public = [getattr(module, name) for module in modules for name in module.__all__]
    reports = [each for each in public if inspect.isclass(each) and issubclass(each, Report)]
    assert len(reports) >= 10
    assert [each.__name__ for each in reports if not hasattr(each, "to_dataframe")] == []


def test_a_comparison_has_each_estimate_and_its_difference_from_the_leader():
    result = desim.compare(DAYS, "cost", goal="lowest", common=False, n=100)
    frame = result.to_dataframe().set_index("label")
    row, gap = frame.loc[1.0], result.difference(1.0, 0.5)
    assert (row["cut"], row["low"], row["high"]) == (1.0, *result.estimates[1.0].interval)
    assert (row["difference_low"], row["difference_high"]) == gap.interval
    assert frame["difference"].tolist() == [0, gap.value]
    assert frame["may_be_best"].tolist() == [True, False]


def test_a_gradient_has_each_derivative():
    gradient = desim.gradient(Day(), "stay", ["stay.rate"], n=200)
    (row,) = gradient.to_dataframe().itertuples()
    assert (row.parameter, row.value) == ("stay.rate", gradient["stay.rate"].value)
