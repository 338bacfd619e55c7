import attrs
import numpy as np
import pytest
from scipy import stats

import desim
from desim.data import fit, read_column

LAWS = {
    "gamma": stats.gamma(2.5, scale=3),
    "weibull": stats.weibull_min(3, scale=40),
    "lognormal": stats.lognorm(0.8, scale=5),
    "normal": stats.norm(-1, 2),
    "uniform": stats.uniform(2, 5),
}


@pytest.mark.parametrize("family", LAWS)
def test_the_true_family_ranks_first_and_its_law_is_near_the_truth(family):
    truth = LAWS[family]
    ranking = fit(truth.rvs(4000, random_state=0))
    assert ranking.best.family == family
    assert ranking["exponential"].poor if family != "normal" else ranking["uniform"].poor
    deciles = np.linspace(0.1, 0.9, 9)
    assert ranking.best.law.cdf(truth.ppf(deciles)) == pytest.approx(deciles, abs=4 * 0.008)
    assert [each.aic for each in ranking] == sorted(each.aic for each in ranking)


def test_likelihood_and_distance_agree_with_scipy():
    values = LAWS["weibull"].rvs(200, random_state=0)
    found = fit(values, families="weibull").best
    reference = stats.weibull_min(*stats.weibull_min.fit(values, floc=0))
    assert found.aic == pytest.approx(4 - 2 * reference.logpdf(values).sum(), abs=1e-4)
    assert found.distance == pytest.approx(stats.kstest(values, found.law.cdf).statistic)


def test_p_values_allow_for_the_fitting():
    samples = np.random.default_rng(0).exponential(size=(100, 60))
    p = [fit(x, families="exponential", seed=i).best.p_value for i, x in enumerate(samples)]
    # They are uniform. The textbook test, which ignores the fitting, averages about 0.7.
    assert np.mean(p) == pytest.approx(0.5, abs=4 * np.sqrt(1 / 12 / 100))


def test_rounding_alone_does_not_make_a_fit_poor():
    values = np.random.default_rng(0).normal(50, 5, 5000).round()
    assert stats.kstest(values, stats.norm(50, 5).cdf).pvalue < 1e-4
    assert not fit(values, families="normal").best.poor


def test_zeros_are_never_left_out_in_silence():
    values = [0, 0, 1, 2, 3, 4, 5]
    with pytest.warns(desim.EstimateWarning, match="2 of 7 values are 0"):
        assert fit(values, families="exponential").best.law.mean == pytest.approx(3)
    assert "2 of 7 values are 0" in str(fit(values, families="exponential", zeros="drop"))
    kept = fit(values, families=["exponential", "lognormal"], zeros="keep")
    assert kept.best.law.mean == pytest.approx(15 / 7)
    assert "lognormal was not fitted: it needs values above 0." in kept.notes


def test_any_continuous_family_of_scipy_can_be_named():
    values = stats.rayleigh(scale=2).rvs(300, random_state=0)
    best = fit(values, families=["exponential", "rayleigh"]).best
    assert isinstance(best.law, desim.Distribution)
    assert best.law.mean == pytest.approx(np.sqrt(np.mean(values**2) * np.pi / 4))


def test_the_notebook_table_is_escaped():
    ranking = attrs.evolve(fit([1, 2, 3, 4, 6], families="gamma"), notes=("<b>",))
    assert "<td>Gamma(shape=" in ranking._repr_html_()
    assert "&lt;b&gt;" in ranking._repr_html_()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {}, "at least 5"),
        ([2] * 9, {}, "not all the same"),
        ([1, 2, 3, 4, np.nan], {}, r"values\[4\] is nan"),
        (range(1, 9), {"families": "weibul"}, "Did you mean 'weibull'"),
        (range(-4, 9), {"families": "gamma"}, "above 0"),
        (range(1, 9), {"zeros": "ignore"}, "zeros"),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, options, message):
    with pytest.raises(desim.UsageError, match=message):
        fit(values, **options)


def test_the_exponential_is_a_poor_law_for_the_banks_service_times(public_file):
    service = read_column(public_file("bank_calls.csv"), "ser_time", where={"outcome": "AGENT"})
    assert (len(service), round(service.mean(), 3)) == (4271, 163.824)
    with pytest.warns(desim.EstimateWarning, match="22 of 4,271"):
        ranking = fit(service)
    assert ranking["exponential"].poor
    assert ranking.best.family != "exponential"
