"""All the tilts of one model that the tuner can choose among, and how to fit one to tallies."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from desim._distributions.base import Distribution
from desim._estimators.cross_entropy.bands import Bands
from desim._estimators.cross_entropy.families import (
    Categorical,
    Family,
    HazardFactor,
    family_of_draws,
)
from desim._estimators.cross_entropy.smoothing import fit_across_bands
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._sampling.mixtures import MixedTilt
from desim._sampling.paths import Paths
from desim._sampling.plan import drawn_distribution
from desim._sampling.state_tilts import StateTilt, StateVariable
from desim._sampling.tilts import LevelTilt
from desim._types import Floats, Ints

FIRINGS, EXPOSURE, DRAWS, TOTALS = range(4)
#: One row a band, and a few columns for each use of each input. All 0 is no tilt.
Point: TypeAlias = Floats


class Use(NamedTuple):
    """An input as delays or as plain draws: where its η and its tallies stand."""

    name: str
    as_delay: bool
    family: Family
    columns: slice
    #: Places in a replication's tally, one row a band.
    counts: Ints
    totals: Ints


class Space:
    def __init__(self, model: Model, bands: Bands) -> None:
        self.bands, self.nominal = bands, inputs(model)
        self.uses: list[Use] = []
        self.width = self.statistics_size = 0
        for name, distribution in self.nominal.items():
            if family := family_of_draws(drawn_distribution(distribution)):
                self._add(name, distribution, family)

    def _add(self, name: str, distribution: Distribution, family: Family) -> None:
        stride = TOTALS + family.width
        starts = (
            self.statistics_size + stride * np.arange(len(self.bands))[:: self.bands.sign, None]
        )
        self.statistics_size += stride * (len(self.bands) + 1)
        uses = [(False, family, starts + DRAWS, starts + TOTALS + np.arange(family.width))]
        if not distribution.discrete:
            uses.append((True, HazardFactor(distribution), starts + FIRINGS, starts + EXPOSURE))
        for as_delay, chosen, counts, totals in uses:
            columns = slice(self.width, self.width + chosen.width)
            self.uses.append(Use(name, as_delay, chosen, columns, counts, totals))
            self.width = columns.stop

    def tallies(self, paths: Paths) -> Floats:
        bands, size = self.bands, self.statistics_size
        start = 0 if bands.sign > 0 else len(bands.edges)
        level = StateVariable("level", (bands.name,), bands.edges, start)
        table = np.zeros(len(paths) * size)

        def add(slots: Ints, at: Ints, amounts: Floats | float, *, of_draws: bool) -> None:
            chosen = slots[:: bands.sign, 0][paths.bands(level, at, of_draws=of_draws)]
            np.add.at(table, paths.rows[at] * size + chosen + offsets, amounts)

        for use in self.uses:
            offsets = 0
            if use.as_delay:
                add(use.counts, paths.firings(use.name), 1.0, of_draws=False)
                add(use.totals, *paths.exposures(use.name), of_draws=False)
            else:
                at, variates = paths.draws(use.name)
                add(use.counts, at, 1.0, of_draws=True)
                offsets, amounts = use.family.measure(variates)
                add(use.totals, at, amounts, of_draws=True)
        return table.reshape(len(paths), size)

    def origin(self) -> Point:
        return np.zeros((len(self.bands), self.width))

    def draws(self, tallies: Floats) -> Floats:
        """How many variates each replication took."""
        places = [use.counts.ravel() for use in self.uses]
        return np.asarray(tallies[:, np.concatenate([np.zeros(0, np.int64), *places])].sum(axis=1))

    def active(self, tally: Floats) -> Iterator[Use]:
        return (use for use in self.uses if tally[use.counts].any() or tally[use.totals].any())

    def fit(self, tally: Floats) -> Point:
        """The likeliest tilt, given the weighted sum of the elite's tallies."""
        point = self.origin()
        for use in self.active(tally):
            evidence = use.family.evidence(tally[use.counts], tally[use.totals])
            point[:, use.columns] = fit_across_bands(use.family, *evidence)
        return point

    def once_a_run(self, tally: Floats) -> Floats:
        """By column: the η at which a run like `tally` expects one firing, or one such value.

        It is NaN for the columns of other families and of unused inputs.
        """
        etas = np.full(self.width, np.nan)
        for use in self.active(tally):
            if use.as_delay or isinstance(use.family, Categorical):
                expected = use.family.evidence(tally[use.counts], tally[use.totals])[1].sum(axis=0)
                etas[use.columns] = -np.log(expected + 1e-300)
        return etas

    def rough_fits(self, tallies: Floats) -> Floats:
        """With one band: a quick fit, as a row, to each row of `tallies`."""
        points = np.zeros((len(tallies), self.width))
        for use in self.active(np.abs(tallies).sum(axis=0)):
            evidence = use.family.evidence(tallies[:, use.counts[0]], tallies[:, use.totals[0]])
            fitted = use.family.rough_fit(*evidence)
            points[:, use.columns] = np.where(evidence[1] > 0, fitted, 0.0)
        return points

    def slopes(self, points: Floats) -> Floats:
        """For each of `points`, as a row, its log likelihood ratio's slope in a tally."""
        slopes = np.zeros((len(points), self.statistics_size))
        for use in self.uses:
            etas = points[..., use.columns]
            if etas.any():
                slopes[:, use.counts], slopes[:, use.totals] = use.family.slopes(etas)
        return slopes

    def level_tilt(self, point: Point, limit: int, *, whole: bool) -> LevelTilt:
        """`whole` names every input, tilted or not, as a tally needs."""
        hazards, laws = {}, {}
        for use in self.uses:
            etas = point[:: self.bands.sign, use.columns]
            if not etas.any():
                continue
            if use.as_delay:
                hazards[use.name] = np.exp(etas[:, 0]).tolist()
                continue
            made = {np.zeros(use.family.width).tobytes(): use.family.nominal}
            for eta in etas:
                if eta.tobytes() not in made:
                    made[eta.tobytes()] = use.family.distribution(eta)
            laws[use.name] = [made[eta.tobytes()] for eta in etas]
        name, edges = self.bands.name, self.bands.edges
        start = 0 if self.bands.sign > 0 else len(edges)
        return (StateTilt if whole else LevelTilt)(
            name=name, edges=edges, hazards=hazards, laws=laws, start=start, limit=limit
        )

    def mixed_tilt(self, points: Floats, probabilities: Floats, limit: int) -> MixedTilt:
        components: tuple = tuple(  # type: ignore[type-arg]
            self.level_tilt(point, limit, whole=True) for point in points
        )
        shares = tuple((probabilities / probabilities.sum()).tolist())
        return MixedTilt(components, shares)

    def fixed_tilt(self, point: Point) -> dict[str, Distribution]:
        """With one band: a law for each tilted input. If it has two uses, the delays' decides."""
        tilt = {}
        for use in self.uses:
            if point[0, use.columns].any():
                nominal = self.nominal[use.name]
                family = HazardFactor(nominal) if nominal._timed else use.family
                tilt[use.name] = family.distribution(point[0, use.columns])
        return tilt
