"""How each input of a model is to be sampled. Both engines follow the same plan."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from desim._distributions.base import Distribution
from desim._distributions.exponential import UNIT_EXPONENTIAL
from desim._distributions.from_scipy import as_distribution, is_distribution
from desim._distributions.interface import is_inverted, is_timed
from desim._errors import UsageError
from desim._model.inputs import inputs, members, unknown_input
from desim._model.targets import Threshold
from desim._sampling.support import check_tilt
from desim._sampling.tilts import FixedTilt, LevelTilt, Rule
from desim._streams.base import RandomStream
from desim._streams.sobol import count_sobol
from desim._types import Floats

if TYPE_CHECKING:
    from desim._model.model import Model

#: Stands for log 0. It is finite so that an unfinished delay's ratio can be taken back.
IMPOSSIBLE = -1e7
#: An input's tally has, for each band, these slots and then the totals of its statistic.
FIRINGS, EXPOSURE, DRAWS, TOTALS = range(4)


class Statistic(NamedTuple):
    """What to tally of plain draws: `measure` gives each a slot, of `width`, and an amount."""

    width: int
    measure: Callable[[NDArray[Any]], tuple[Any, Any]]


def log_ratios(nominal: Distribution, tilt: Distribution, variates: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return np.maximum(nominal.logpdf(variates) - tilt.logpdf(variates), IMPOSSIBLE)


@attrs.frozen(eq=False)
class Channel:
    """One sequence of variates in each replication. With no `distribution`: the uniforms."""

    name: str
    number: int
    lane: int
    distribution: Distribution | None
    #: If given, each variate comes with its log likelihood ratio.
    nominal: Distribution | None = None
    #: If given too, with its slot and amount.
    statistic: Statistic | None = None

    def columns(self, variates: NDArray[Any]) -> list[NDArray[Any]]:
        if self.nominal is None or self.distribution is None:
            return [variates]
        shape = variates.shape
        same = self.distribution is self.nominal
        ratios: Floats = (
            np.zeros(shape) if same else log_ratios(self.nominal, self.distribution, variates)
        )
        if self.statistic is None:
            return [variates, ratios]
        slots, amounts = self.statistic.measure(variates)
        return [variates, ratios, slots + np.zeros(shape, np.int64), amounts + np.zeros(shape)]


@attrs.define(eq=False)
class InputPlan:
    name: str
    distribution: Distribution
    #: The nominal variates, the fixed tilt's, or the unit exponentials that hazards run down.
    channel: Channel
    tilt: Distribution | None = None
    rule: Rule | None = None
    #: By band, with one more band, untilted, at the end.
    factors: tuple[float, ...] = ()
    band_channels: tuple[Channel, ...] = ()
    statistics_start: int = 0
    statistics_stride: int = 0
    discrete: bool = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.discrete = self.distribution.discrete

    @property
    def timed(self) -> bool:
        """Whether variates are unit exponentials that become delays once the time is known."""
        return is_timed(self.distribution) or (self.tilt is not None and is_timed(self.tilt))


def drawn_distribution(distribution: Distribution) -> Distribution:
    """The law of what an input's stream is turned into ahead of time."""
    return UNIT_EXPONENTIAL if is_timed(distribution) else distribution


class Plan:
    """A model, the event at which its replications stop, and the tilt that they follow."""

    def __init__(
        self,
        model: "Model",
        *,
        stop: Threshold | None = None,
        tilt: FixedTilt | LevelTilt | None = None,
        partial_support: bool = False,
        statistics: Mapping[str, Statistic] | None = None,
        numbers: Mapping[str, int] | None = None,
    ) -> None:
        self.model, self.stop, self.tilt = model, stop, tilt
        self.partial_support = partial_support
        self.inputs: dict[str, InputPlan] = {}
        for k, (name, distribution) in enumerate(inputs(model).items()):
            channel = Channel(
                name, numbers[name] if numbers else k, 0, drawn_distribution(distribution)
            )
            self.inputs[name] = InputPlan(name, distribution, channel)
        self.statistics_size = 0
        #: How many replications have been played a second time, to check the model.
        self.repeated = 0
        if isinstance(tilt, LevelTilt):
            self._follow_level(tilt, statistics)
        elif isinstance(tilt, Mapping):
            self._follow_fixed(tilt)
        elif tilt is not None:
            raise UsageError(f"A tilt maps inputs to laws, or is one tuned before; not {tilt!r}.")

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

    def _follow_fixed(self, tilt: FixedTilt) -> None:
        for field, given in tilt.items():
            for name, distribution in members(field, given).items():
                planned = self.input(name)
                if (
                    callable(distribution)
                    and not is_distribution(distribution)
                    and not hasattr(distribution, "freeze")
                ):
                    planned.rule = distribution
                    planned.channel = attrs.evolve(planned.channel, distribution=None)
                    continue
                planned.tilt = as_distribution(distribution, f"The tilt of {name}")
                check_tilt(name, planned.distribution, planned.tilt, self.partial_support)
                if planned.timed:
                    planned.channel = attrs.evolve(planned.channel, distribution=UNIT_EXPONENTIAL)
                else:
                    planned.channel = attrs.evolve(
                        planned.channel, distribution=planned.tilt, nominal=planned.distribution
                    )

    def _follow_level(self, tilt: LevelTilt, statistics: Mapping[str, Statistic] | None) -> None:
        bands = len(tilt.edges) + 1
        tilted = {self.input(name).name for name in (*tilt.hazards, *tilt.laws)}
        for name, planned in self.inputs.items():  # Tallies stand in the order of the inputs.
            if name not in tilted:
                continue
            nominal = drawn_distribution(planned.distribution)
            if not is_inverted(nominal) or (name in tilt.hazards and nominal.discrete):
                raise UsageError(
                    f"{name} follows {planned.distribution!r}, which cannot be tilted so. A tilt "
                    f"by level needs a law that is sampled by inversion, and a continuous one for "
                    f"hazards."
                )
            statistic = statistics.get(name) if statistics else None
            channels: dict[int, Channel] = {}
            laws = (*tilt.laws.get(name, (nominal,) * bands), nominal)
            for distribution in laws:
                if id(distribution) not in channels:
                    if distribution is not nominal and statistics is None:
                        check_tilt(name, nominal, distribution, self.partial_support)
                    lane = len(channels) + (name in tilt.hazards)
                    number = planned.channel.number
                    channels[id(distribution)] = Channel(
                        name, number, lane, distribution, nominal, statistic
                    )
            planned.band_channels = tuple(channels[id(distribution)] for distribution in laws)
            if name in tilt.hazards:
                planned.factors = (*tilt.hazards[name], 1.0)
                planned.channel = attrs.evolve(planned.channel, distribution=UNIT_EXPONENTIAL)
            if statistic is not None:
                planned.statistics_start = self.statistics_size
                planned.statistics_stride = TOTALS + statistic.width
                self.statistics_size += (bands + 1) * planned.statistics_stride
