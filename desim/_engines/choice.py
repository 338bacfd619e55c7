"""Chooses an engine for each plan, and remembers what it has prepared."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import attrs

from desim._engines.kernels.selection import BrokenKernel, NoKernel, entry_point
from desim._engines.outcomes import Outcomes
from desim._engines.simpy.engine import SimpyEngine, play
from desim._engines.simpy.run import Run
from desim._errors import UsageError, unknown_name
from desim._model.model import Model
from desim._model.targets import Target
from desim._sampling.buffers import PrefetchSizes
from desim._sampling.plan import Plan
from desim._streams.base import RandomStream
from desim._streams.source import Source

if TYPE_CHECKING:
    from desim._engines.kernels.binding import BoundKernel

Engine: TypeAlias = Literal["auto", "simpy", "compiled"]
CONDITIONAL_OUTPUT = "conditional"

_MOST_REMEMBERED = 1024


def _run_conditional(model: Model, target: Target, run: Run) -> dict[str, Any]:
    return {CONDITIONAL_OUTPUT: play(lambda run: model.conditional(run, target), run)}


def _checked_engine(engine: str) -> str:
    if engine not in ("auto", "simpy", "compiled"):
        raise unknown_name("engine", engine, ("auto", "simpy", "compiled"))
    return engine


@attrs.define(eq=False, slots=False)
class Engines:
    """What all batches of one study share. Each worker process keeps a copy."""

    choice: str = attrs.field(converter=_checked_engine)
    streams: Mapping[str, RandomStream] = attrs.field(factory=dict)
    #: Stream numbers by input name, where they are not the model's own.
    numbers: Mapping[str, int] | None = None
    prefetch_sizes: PrefetchSizes = attrs.field(factory=dict)
    used: set[str] = attrs.field(factory=set)
    #: Warnings about the models that ran in this process, until a result takes them.
    doubts: set[str] = attrs.field(factory=set)
    _remembered: dict[Hashable, tuple[Any, Any]] = attrs.field(factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}}

    def _remember(self, key: Hashable, held: object, make: Callable[[], Any]) -> Any:
        """`held` keeps alive the objects whose ids are in `key`."""
        found = self._remembered.get(key)
        if found is None:
            if len(self._remembered) >= _MOST_REMEMBERED:
                self._remembered.clear()
            found = self._remembered[key] = held, make()
        return found[1]

    def once(self, label: Hashable, model: Model, check: Callable[[], None]) -> None:
        self._remember((label, id(model)), model, check)

    def plan(self, model: Model, **options: Any) -> Plan:
        tilt = options.get("tilt")
        if isinstance(tilt, Mapping):  # The user may change a mapping between two calls.
            tilt = options["tilt"] = {
                name: tuple(distribution) if isinstance(distribution, list) else distribution
                for name, distribution in tilt.items()
            }
        tilt_key = (
            [(n, id(distribution)) for n, distribution in tilt.items()]
            if type(tilt) is dict
            else [id(tilt)]
        )
        settings = (
            options.get("stop"),
            options.get("partial_support"),
            options.get("keeps_paths"),
        )
        key = id(model), *settings, *tilt_key
        plan: Plan = self._remember(
            key, (model, options), lambda: Plan(model, numbers=self.numbers, **options)
        )
        return plan

    def play(self, plan: Plan, source: Source, conditional: Target | None = None) -> Outcomes:
        kernel = self._remember(
            (id(plan), conditional), plan, lambda: self._kernel(plan, conditional is not None)
        )
        if kernel is None:
            hook = (
                None if conditional is None else partial(_run_conditional, plan.model, conditional)
            )
            outcomes = SimpyEngine(plan, source, self.prefetch_sizes, hook).outcomes()
        else:
            from desim._engines.kernels.engine import KernelEngine

            outcomes = KernelEngine(kernel, source, self.prefetch_sizes).outcomes()
        self.used.add(outcomes.engine)
        if outcomes.doubt:
            self.doubts.add(outcomes.doubt)
        return outcomes

    def _kernel(self, plan: Plan, conditional: bool) -> "BoundKernel | None":
        plan.checked_streams(self.streams)
        if self.choice == "simpy":
            return None
        try:
            entry_point(plan.model)
            if conditional:
                raise NoKernel("conditional forms run on SimPy's engine")
            if self.streams:
                raise NoKernel("kernels read desim's own streams only")
            from desim._engines.kernels.binding import BoundKernel

            return BoundKernel(plan)
        except NoKernel as reason:
            message = f"The compiled engine cannot run {type(plan.model).__name__}: {reason}"
            if self.choice == "compiled":
                raise UsageError(f"{message}. Use engine='auto' or 'simpy'.") from None
            if isinstance(reason, BrokenKernel):
                warnings.warn(f"{message}. SimPy runs it instead.", stacklevel=1)
            return None
