"""How each input of a model is to be sampled. All engines follow the same plan."""

from bisect import bisect_right
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._distributions.base import Distribution, Formula, hazard_functions
from desim._distributions.exponential import UNIT_EXPONENTIAL, Exponential
from desim._distributions.from_scipy import as_distribution, is_distribution
from desim._distributions.interface import is_inverted, is_timed, labels_of
from desim._errors import UsageError
from desim._model.inputs import inputs, members, unknown_input
from desim._model.model import Model
from desim._model.targets import Threshold, is_plain
from desim._sampling.memo import by_distribution
from desim._sampling.paths import Paths
from desim._sampling.ratios import log_ratios_in_bulk
from desim._sampling.state_tilts import StateTilt, StateVariable, Table, tables_of
from desim._sampling.support import check_tilt, in_positions
from desim._sampling.tilts import FixedTilt, LevelTilt, Rule
from desim._streams.base import RandomStream
from desim._streams.sobol import count_sobol
from desim._types import Floats

#: How to find a table's cell: the index of each of its variables, with its stride.
Lookup: TypeAlias = tuple[tuple[int, int], ...]


@by_distribution
def _support(distribution: Distribution) -> tuple[float, float]:
    return distribution.support()


def bad_delay(delay: float, name: str | None = None) -> UsageError:
    origin = f"The input {name} gave a delay of" if name else "An event was given a delay of"
    remedy = " If it is drawn from a normal distribution, use Truncated(Normal(...), low=0)."
    return UsageError(f"{origin} {delay}. A delay cannot be negative or NaN.{remedy * (delay < 0)}")


@attrs.frozen(eq=False)
class Channel:
    """One sequence of variates in each replication. With no `distribution`: the uniforms."""

    name: str
    number: int
    lane: int
    distribution: Distribution | None
    #: If given, each variate comes with its log likelihood ratio.
    nominal: Distribution | None = None

    def columns(self, variates: NDArray[Any]) -> list[NDArray[Any]]:
        if self.nominal is None or self.distribution is None:
            return [variates]
        shape = variates.shape
        same = self.distribution is self.nominal
        ratios: Floats = (
            np.zeros(shape)
            if same
            else log_ratios_in_bulk(self.nominal, self.distribution, variates)
        )
        return [variates, ratios]


@attrs.define(eq=False)
class PlannedVariable:
    """A variable that a tilt by state follows."""

    variable: StateVariable
    index: int
    edges: tuple[float, ...]
    #: The index of each input whose hazard depends on it; and if on it alone, each band's factor.
    tilting: list[tuple[int, tuple[float, ...] | None]] = attrs.field(factory=list)
    #: Whether it is a running maximum (1) or minimum (-1), whose band never goes back.
    extreme: int = 0


@attrs.define(eq=False)
class InputPlan:
    name: str
    index: int
    distribution: Distribution
    #: The nominal variates, the fixed tilt's, or the unit exponentials that hazards run down.
    channel: Channel
    tilt: Distribution | None = None
    rule: Rule | None = None
    #: Under a tilt by state: the channel of plain draws in each cell of `choice`, and then the
    #: untilted one. Empty if the input is left alone.
    lanes: tuple[Channel, ...] = ()
    choice: Lookup = ()
    #: Whether its delays run down their hazard, and the tables whose product multiplies that.
    by_hazard: bool = False
    factors: tuple[tuple[Lookup, tuple[float, ...]], ...] = ()
    counting_draws: list[PlannedVariable] = attrs.field(factory=list)
    counting_delays: list[PlannedVariable] = attrs.field(factory=list)
    #: Whether a draw that only times a timeout is tilted as a delay, and if so, whether it is
    #: sure to be positive.
    defers: bool = False
    positive: bool = False
    discrete: bool = attrs.field(init=False)
    #: The values that `run.draw` gives, if the variates are only their positions.
    labels: tuple[Any, ...] | None = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.discrete, self.labels = self.distribution.discrete, labels_of(self.distribution)

    def defer(self) -> None:
        self.defers, self.positive = True, self.timed or _support(self.distribution)[0] >= 0

    @property
    def timed(self) -> bool:
        """Whether variates are unit exponentials that become delays once the time is known."""
        return is_timed(self.distribution) or (self.tilt is not None and is_timed(self.tilt))

    @cached_property
    def memoryless(self) -> bool:
        return is_timed(self.distribution) or type(self.distribution) is Exponential

    @cached_property
    def hazard_functions(self) -> tuple[Formula, Formula, Any]:
        return hazard_functions(self.distribution)


def drawn_distribution(distribution: Distribution) -> Distribution:
    """The distribution of what an input's stream is turned into ahead of time."""
    return UNIT_EXPONENTIAL if is_timed(distribution) else distribution


def can_be_tilted(distribution: Distribution) -> bool:
    """Whether a tilt by state can change it."""
    drawn = drawn_distribution(distribution)
    return is_inverted(drawn) and _support(drawn)[0] != _support(drawn)[1]


class Plan:
    """A model, the event at which its replications stop, and the tilt that they follow.

    `idle` is a plan of the same model under a `StateTilt` that tilts nothing. It lends the plans of
    the inputs that `tilt` leaves alone, so that tuning's many tilts cost only what they change.
    """

    inputs: dict[str, InputPlan]
    by_level: dict[str, list[PlannedVariable]]

    def __init__(
        self,
        model: Model,
        *,
        stop: Threshold | None = None,
        tilt: FixedTilt | LevelTilt | None = None,
        partial_support: bool = False,
        keeps_paths: bool = False,
        numbers: Mapping[str, int] | None = None,
        cycles: Any = None,
        idle: "Plan | None" = None,
    ) -> None:
        if stop is not None and not is_plain(stop):
            raise UsageError(
                f"This takes one Reaches(name, level) or FallsTo(name, level), not {stop!r}. "
                f"Crude, CrossEntropy and Splitting estimate the probability of any event."
            )
        #: If given, the `Cycles` into which replications are cut. The tilt is then a `StateTilt`.
        self.cycles = cycles
        self.model, self.stop, self.tilt = model, stop, tilt
        self.partial_support = partial_support
        self.nominal: dict[str, Distribution] = idle.nominal if idle else inputs(model)
        borrowed = idle._left_alone_by(tilt) if idle and isinstance(tilt, StateTilt) else {}
        self.inputs = {}
        for k, (name, distribution) in enumerate(self.nominal.items()):
            number = numbers[name] if numbers else k
            self.inputs[name] = borrowed.get(name) or InputPlan(
                name, k, distribution, Channel(name, number, 0, drawn_distribution(distribution))
            )
        self.listed = list(self.inputs.values())
        #: Uniforms for the sampler's own use, from a stream that no input reads.
        last = max((planned.channel.number for planned in self.listed), default=0)
        self.own_channel = Channel("", last + 1, 0, None)
        #: Whether the sampler hears of every draw and delay, and whether it logs them.
        self.follows_all, self.keeps_paths = isinstance(tilt, StateTilt), keeps_paths
        #: The number under which paths log each level. It grows as levels are met.
        self.level_numbers: dict[str, int] = {}
        self.variables: dict[StateVariable, PlannedVariable] = {}
        self.by_level = {}
        self.by_time: list[PlannedVariable] = []
        self.first_bands: list[int] = []
        self.limit, self.counts_delays = 0, False
        if isinstance(tilt, LevelTilt):
            self._follow_state(tilt, borrowed)
        elif isinstance(tilt, Mapping):
            self._follow_fixed(tilt)
        elif tilt is not None:
            raise UsageError(f"A tilt maps inputs to distributions, or was tuned; not {tilt!r}.")

    def input(self, name: str) -> InputPlan:
        if name not in self.inputs:
            raise unknown_input(self.model, name)
        return self.inputs[name]

    def checked_streams(
        self, streams: Mapping[str, RandomStream] | None
    ) -> dict[str, RandomStream]:
        if not isinstance(streams, Mapping | None):
            raise UsageError(f"streams must map input names to streams, not be {streams!r}.")
        for name, stream in (streams or {}).items():
            self.input(name)
            if not isinstance(stream, RandomStream):
                raise UsageError(
                    f"The stream of {name} must be a desim.RandomStream, not {stream!r}. "
                    f"NumPyStream wraps a NumPy generator."
                )
        if count_sobol((streams or {}).values()) > 1:
            raise UsageError(
                "Two SobolStreams scramble the same points, so their inputs would not be "
                "independent. Give all those inputs one SobolStream, with dimensions enough."
            )
        return dict(streams or {})

    def _left_alone_by(self, tilt: StateTilt) -> dict[str, InputPlan]:
        """The inputs that it neither tilts nor counts."""
        factors, choices = tables_of(tilt)
        tables = [*choices.values(), *(table for each in factors.values() for table in each)]
        counted = (
            name for t in tables for v in t.variables if v.kind != "level" for name in v.names
        )
        touched = {*factors, *choices, *tilt.whole, *counted}
        return {name: planned for name, planned in self.inputs.items() if name not in touched}

    def _follow_fixed(self, tilt: FixedTilt) -> None:
        for field, given in tilt.items():
            for name, distribution in members(field, given).items():
                if name != field and name not in self.inputs and not is_distribution(distribution):
                    continue  # A setting that stands beside the distributions.
                planned = self.input(name)
                if (
                    callable(distribution)
                    and not is_distribution(distribution)
                    and not hasattr(distribution, "freeze")
                ):
                    planned.rule = distribution
                    planned.channel = attrs.evolve(planned.channel, distribution=None)
                    continue
                given = as_distribution(distribution, f"The tilt of {name}")
                planned.tilt = in_positions(name, planned.distribution, given)
                check_tilt(name, planned.distribution, planned.tilt, self.partial_support)
                if not planned.discrete and can_be_tilted(planned.tilt):
                    planned.defer()
                if planned.timed:
                    planned.channel = attrs.evolve(planned.channel, distribution=UNIT_EXPONENTIAL)
                else:
                    planned.channel = attrs.evolve(
                        planned.channel, distribution=planned.tilt, nominal=planned.distribution
                    )

    def _follow_state(self, tilt: LevelTilt, borrowed: Container[str]) -> None:
        factors, choices = tables_of(tilt)
        self.limit = min(tilt.limit, 2**48)  # No run gets there, and compiled code counts so far.
        named = {self.input(name).name for name in (*factors, *choices)}
        for name, planned in self.inputs.items():
            is_followed = self.follows_all and name not in borrowed
            if name not in named and not (is_followed and can_be_tilted(planned.distribution)):
                continue
            nominal = drawn_distribution(planned.distribution)
            if not is_inverted(nominal) or (name in factors and nominal.discrete):
                raise UsageError(
                    f"{name} follows {planned.distribution!r}, which cannot be tilted so. A tilt "
                    f"by level needs a distribution that is sampled by inversion, and a continuous "
                    f"one for hazards."
                )
            runs_down = isinstance(tilt, StateTilt) and name not in tilt.whole
            planned.by_hazard = name in factors or (runs_down and not nominal.discrete)
            self._plan_draws(planned, nominal, choices.get(name, Table((), (nominal,))))
            if planned.by_hazard:
                if self.follows_all or name not in choices:
                    planned.defer()
                planned.channel = attrs.evolve(planned.channel, distribution=UNIT_EXPONENTIAL)
                tables = factors.get(name, ())
                planned.factors = tuple((self._lookup(table), table.values) for table in tables)
                followed = [variable for table in tables for variable in table.variables]
                by_band = tables[0].values if len(tables) == len(followed) == 1 else None
                for variable in dict.fromkeys(followed):
                    self.variables[variable].tilting.append((planned.index, by_band))

    def _plan_draws(self, planned: InputPlan, nominal: Distribution, table: Table) -> None:
        name, number, channels = planned.name, planned.channel.number, dict[int, Channel]()
        for distribution in (*table.values, nominal):
            if id(distribution) not in channels:
                sampled = distribution
                if distribution is not nominal and not self.follows_all:  # Tuned ones are sound.
                    sampled = in_positions(name, nominal, distribution)
                    check_tilt(name, nominal, sampled, self.partial_support)
                lane = len(channels) + planned.by_hazard
                channels[id(distribution)] = Channel(name, number, lane, sampled, nominal)
        planned.lanes = tuple(channels[id(each)] for each in (*table.values, nominal))
        planned.choice = self._lookup(table)

    def _lookup(self, table: Table) -> Lookup:
        for variable in table.variables:
            if variable not in self.variables:
                self._follow_variable(variable)
        indices = (self.variables[variable].index for variable in table.variables)
        return tuple(zip(indices, table.strides, strict=True))

    def _follow_variable(self, variable: StateVariable) -> None:
        planned = PlannedVariable(variable, len(self.variables), variable.edges)
        planned.extreme = variable.extreme
        self.variables[variable] = planned
        is_level = variable.kind == "level"
        self.first_bands.append(variable.start if is_level else bisect_right(variable.edges, 0))
        if variable.kind == "time":
            self.by_time.append(planned)
        for name in variable.names:
            if is_level:
                self.by_level.setdefault(name, []).append(planned)
            elif variable.kind == "drawn":
                self.input(name).counting_draws.append(planned)
            else:
                self.input(name).counting_delays.append(planned)
                self.counts_delays = True

    def paths(self, entries: Any, levels: Sequence[str]) -> Paths:
        """What a sampler logged under this plan."""
        return Paths(np.asarray(entries, np.float64).reshape(-1, 4), self.nominal, levels)
