import attrs
import numpy as np
import pytest
from scipy import stats

import desim
from desim.data import fit, read_column
from support.known_answers import assert_within_errors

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
    for decile in np.linspace(0.1, 0.9, 9):
        assert_within_errors(ranking.best.law.cdf(truth.ppf(decile)), 0.008, decile)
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
    assert_within_errors(np.mean(p), np.sqrt(1 / 12 / 100), 0.5)


def test_rounding_alone_does_not_make_a_fit_poor():
    values = np.random.default_rng(0).normal(50, 5, 5000).round()
    assert stats.kstest(values, stats.norm(50, 5).cdf).pvalue < 1e-4
    assert not fit(values, families="normal").best.poor


GAMMA = np.random.default_rng(5).gamma(6, 2, 3000)


@pytest.mark.parametrize(
    "values",
    [
        GAMMA.round() / 60,
        (GAMMA.round() / 60).round(4),
        GAMMA.round() * np.pi,
        GAMMA.round() * 1e-9,
    ],
    ids=["hours", "hours to four decimals", "irrational", "tiny"],
)
def test_rounding_is_treated_alike_in_any_unit(values):
    best, in_minutes = (fit(each, families="gamma").best for each in (values, GAMMA.round()))
    assert not best.poor
    assert best.distance == pytest.approx(in_minutes.distance, abs=5e-4)


def test_midpoints_of_bins_are_rounded_values():
    assert not fit(np.floor(GAMMA) + 0.5, families="gamma").best.poor


@pytest.mark.parametrize("unit", [1, 1 / 60])
def test_rounded_zeros_do_not_shift_the_mean(unit):
    values = np.random.default_rng(0).exponential(2, 4000).round() * unit
    ranking = fit(values, families=["exponential", "gamma", "weibull"])
    assert ranking.n == 4000
    for each in ranking:
        assert_within_errors(each.law.mean / unit, 2 / np.sqrt(4000), 2)
        assert not each.poor
    assert "taken as rounded" in str(ranking)


def test_a_fit_to_rounded_zeros_is_never_negative():
    values = np.random.default_rng(0).uniform(0, 20, 500).round()
    assert fit(values, families="uniform").best.law.low >= 0


def test_other_zeros_are_never_left_out_in_silence():
    values = [0, 0, 1.1, 2.3, np.pi, 4.2, 5.01]
    with pytest.warns(desim.EstimateWarning, match="2 of 7 values are 0"):
        assert fit(values, families="exponential").best.law.mean == pytest.approx(sum(values) / 5)
    with pytest.warns(desim.EstimateWarning, match="500 of 3,500 values are 0"):
        fit([*GAMMA.round(), *[0] * 500], families="gamma")
    assert "2 of 7 values are 0" in str(fit(values, families="exponential", zeros="drop"))
    kept = fit(values, families=["exponential", "lognormal"], zeros="keep")
    assert kept.best.law.mean == pytest.approx(sum(values) / 7)
    assert "lognormal was not fitted: it needs values above 0." in kept.notes


def test_a_best_fit_that_is_far_from_the_data_brings_a_warning():
    rng = np.random.default_rng(0)
    gaps = np.append(rng.exponential(0.05, 1900), rng.exponential(10, 100))
    with pytest.warns(desim.EstimateWarning, match=f"its mean is .* the values {gaps.mean():.4g}"):
        fit(gaps, families=["weibull", "lognormal"])
    with pytest.warns(desim.EstimateWarning, match="off by up to 0.3.*Empirical"):
        fit(GAMMA, families="exponential")


def cut_short(lengths, mean_limit, seed=1):
    limits = np.random.default_rng(seed).exponential(mean_limit, np.shape(lengths))
    return np.minimum(lengths, limits), lengths > limits


def test_the_censored_exponential_is_total_time_over_the_number_that_ended():
    values, censored = cut_short(np.random.default_rng(0).exponential(300, 500), 100)
    best = fit(values, censored=censored, families="exponential").best
    assert best.law.mean == pytest.approx(values.sum() / np.sum(~censored), rel=1e-5)


@pytest.mark.parametrize(
    ("family", "peer", "fixed"),
    [
        ("gamma", stats.gamma, {"floc": 0}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("normal", stats.norm, {}),
        ("fisk", stats.fisk, {"floc": 0}),
    ],
)
def test_censored_fits_agree_with_scipy(family, peer, fixed):
    values, censored = cut_short(GAMMA[:200], 15)
    found = fit(values, censored=censored, families=family).best
    expected = peer(*peer.fit(stats.CensoredData.right_censored(values, censored), **fixed))
    assert found.law.ppf([0.1, 0.5, 0.9]) == pytest.approx(expected.ppf([0.1, 0.5, 0.9]), rel=1e-3)
    likelihood = expected.logpdf(values[~censored]).sum() + expected.logsf(values[censored]).sum()
    assert found.log_likelihood == pytest.approx(likelihood, abs=1e-4)


def test_patience_is_found_from_rounded_waits_of_which_most_were_cut_short():
    values, censored = cut_short(np.random.default_rng(0).weibull(2, 6000) * 30, 12)
    ranking = fit(values.round(), censored=censored, families=["weibull", "exponential"])
    assert values[~censored].mean() < 16
    # About 1,000 waits end, which gives the scale to 1.6% and the shape to 2.5%.
    assert_within_errors(ranking.best.law.scale, 0.016 * 30, 30)
    assert_within_errors(ranking.best.law.shape, 0.025 * 2, 2)
    assert (ranking.best.poor, ranking["exponential"].poor) == (False, True)


@pytest.mark.slow
def test_p_values_allow_for_censoring():
    samples = zip(*cut_short(np.random.default_rng(0).weibull(2, (100, 80)), 1), strict=True)
    p = [
        fit(x, censored=cut, families="weibull", seed=i).best.p_value
        for i, (x, cut) in enumerate(samples)
    ]
    assert_within_errors(np.mean(p), np.sqrt(1 / 12 / 100), 0.5)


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
        (range(1, 9), {"censored": [True]}, "each of the 8 values"),
        (range(1, 9), {"censored": [True] * 8}, "5 values that are not censored"),
    ],
)
def test_what_cannot_be_fitted_is_refused(values, options, message):
    with pytest.raises(desim.UsageError, match=message):
        fit(values, **options)


def test_the_exponential_is_a_poor_fit_for_the_banks_service_times(public_file):
    service = read_column(public_file("bank_calls.csv"), "ser_time", where={"outcome": "AGENT"})
    assert (len(service), round(service.mean(), 3)) == (4271, 163.824)
    ranking = fit(service)
    assert ranking["exponential"].law.mean == pytest.approx(163.824, abs=0.01)
    assert ranking["exponential"].poor
    assert ranking.best.family != "exponential"
