import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import desim
from desim.data import fit
from desim.plots import fits, qq

VALUES = np.random.default_rng(0).exponential(10, 1000)


def drawn(plot, *arguments):
    return plot(*arguments, ax=Figure().add_subplot())


def test_densities_stand_over_a_histogram_whose_bins_follow_the_grid():
    ranking = fit(VALUES.round(), families=["exponential", "uniform"])
    ax = drawn(fits, ranking)
    heights, edges, _ = ax.patches[0].get_data()
    assert np.all(edges[1:] % 1 == 0.5)
    assert heights @ np.diff(edges) == pytest.approx(np.mean(edges[-1] > VALUES))
    x, density = ax.lines[0].get_data()
    assert density == pytest.approx(stats.expon(scale=ranking.best.law.mean).pdf(x))
    assert [line.get_label() for line in ax.lines] == ["exponential", "uniform (poor)"]


def test_censored_values_are_drawn_by_kaplan_and_meier():
    limits = np.random.default_rng(1).exponential(10, 1000)
    values, censored = np.minimum(VALUES, limits), limits < VALUES
    ranking = fit(values, censored=censored, families="exponential")
    x, left = drawn(fits, ranking).lines[0].get_data()
    peer = stats.ecdf(stats.CensoredData.right_censored(values, censored)).sf
    assert left == pytest.approx(peer.evaluate(x))
    observed, fitted = drawn(qq, ranking, "exponential").lines[0].get_data()
    assert np.median(fitted / observed) == pytest.approx(1, abs=4 / np.sqrt(500))


@pytest.mark.parametrize("plot", [fits, qq])
def test_anything_but_a_ranking_is_refused(plot):
    with pytest.raises(desim.UsageError, match="what fit returns"):
        drawn(plot, VALUES)
