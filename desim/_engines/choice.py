"""Chooses an engine for each request, and remembers what it has prepared."""

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np

from desim._engines import interface
from desim._engines.interface import (
    Importance,
    Particles,
    Request,
    Script,
    Unsupported,
)
from desim._engines.kernels import prepare as kernels
from desim._engines.listeners import Listener
from desim._engines.native.engine import NativeEngine
from desim._engines.outcomes import Outcomes
from desim._engines.simpy.audit import Audit
from desim._engines.simpy.engine import SimpyEngine
from desim._errors import UsageError, integer, raise_warnings, unknown_name
from desim._model.model import Model
from desim._model.targets import Target
from desim._sampling.buffers import PrefetchSizes
from desim._sampling.cycles import Cycles
from desim._sampling.plan import Plan
from desim._sampling.state_tilts import StateTilt
from desim._streams.base import RandomStream
from desim._streams.source import UniformSource

#: What a user may pass as `engine=`.
Engine: TypeAlias = Literal["auto", "simpy", "compiled"]

#: Asked in turn. The first that does not raise `Unsupported` serves; if none does, SimPy does.
_COMPILERS: tuple[Callable[[Request], interface.Engine], ...] = (kernels.prepare, NativeEngine)

_MOST_REMEMBERED = 1024
_IDLE = StateTilt(name="", edges=())


def _checked_engine(engine: str) -> str:
    if engine not in ("auto", "simpy", "compiled"):
        raise unknown_name("engine", engine, ("auto", "simpy", "compiled"))
    return engine


def _choose(request: Request, takes_kernels: bool) -> interface.Engine:
    refusals = []
    for prepare in _COMPILERS if takes_kernels else (NativeEngine,):
        try:
            return prepare(request)
        except Unsupported as refusal:
            refusals.append(refusal)
            if refusal.surprising:
                break
    reasons = "; ".join(map(str, refusals))
    message = f"The compiled engine cannot run {type(request.plan.model).__name__}: {reasons}"
    if request.must_compile:
        raise UsageError(f"{message}. Use engine='auto' or 'simpy'.")
    if any(refusal.surprising for refusal in refusals):
        warnings.warn(f"{message}. SimPy runs it instead.", stacklevel=1)
    return SimpyEngine(request)


@attrs.define(eq=False, slots=False)
class Engines:
    """What all batches of one study share. Each worker process keeps a copy."""

    choice: str = attrs.field(converter=_checked_engine)
    streams: Mapping[str, RandomStream] = attrs.field(factory=dict)
    #: Stream numbers by input name, where they are not the model's own.
    numbers: Mapping[str, int] | None = None
    #: How many replications the study plans in all, if it knows. A compiler weighs its cost by it.
    replications: int | None = None
    #: If given, it hears of every replication, and none is run again to check the model.
    listener: Listener | None = None
    #: If given, each replication is cut into cycles, and is tilted in one of them.
    cycles: Cycles | None = attrs.field(default=None, kw_only=True)
    #: False where it matters just how `simulate` reads its inputs.
    takes_kernels: bool = True
    prefetch_sizes: PrefetchSizes = attrs.field(factory=dict)
    #: The names of the engines that have run.
    used: set[str] = attrs.field(factory=set)
    #: About the models that ran in this process, until a result takes them.
    warnings: set[str] = attrs.field(factory=set)
    _remembered: dict[Hashable, tuple[Any, Any]] = attrs.field(factory=dict)
    _notes: dict[Any, Any] = attrs.field(factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_remembered": {}, "_notes": {}}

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
        if isinstance(tilt, StateTilt) and tilt is not _IDLE:
            options["idle"] = self.plan(model, tilt=_IDLE)
        plan: Plan = self._remember(
            key,
            (model, options),
            lambda: Plan(model, numbers=self.numbers, cycles=self.cycles, **options),
        )
        return plan

    def run(
        self,
        plan: Plan,
        source: UniformSource,
        conditional: Target | None = None,
        *,
        audited: bool = True,
    ) -> Outcomes:
        """One replication for each row of `source`. Unless told not to, it checks the model too."""
        request, engine = self._prepared(plan, "run", conditional)
        # A user's own streams need not repeat.
        if audited and self.listener is None and not source.streams:
            audit: Audit = self._remember(id(request), request, lambda: Audit(request))
            outcomes = audit.run(engine, source, self.prefetch_sizes)
        else:
            outcomes = engine.run(source, self.prefetch_sizes)
        self.used.add(outcomes.engine)
        self.warnings.update(outcomes.warnings)
        return outcomes

    def particles(
        self, plan: Plan, source: UniformSource, stream: RandomStream, importance: Importance | None
    ) -> Particles:
        return self._prepared(plan, "particles")[1].particles(source, stream, importance)

    def replay(self, plan: Plan, source: UniformSource, script: Script) -> dict[str, float]:
        return self._prepared(plan, "replay")[1].replay(source, script)

    def _prepared(
        self, plan: Plan, task: Any, conditional: Target | None = None
    ) -> tuple[Request, interface.Engine]:
        def prepare() -> tuple[Request, interface.Engine]:
            plan.checked_streams(self.streams)
            request = Request(
                plan,
                task,
                conditional,
                self.listener,
                own_streams=bool(self.streams),
                replications=self.replications,
                must_compile=self.choice == "compiled",
                notes=self._notes,
            )
            return request, SimpyEngine(request) if self.choice == "simpy" else _choose(
                request, self.takes_kernels
            )

        key = id(plan), task, conditional
        found: tuple[Request, interface.Engine] = self._remember(key, plan, prepare)
        return found


def run_alone(
    model: Model, seed: int, replication: int, streams: Mapping[str, RandomStream] | None
) -> dict[str, float]:
    """`Model.run`: the outputs of one replication of `simulate`, as it returned them."""
    plan = Plan(model)
    indices = np.array([integer("replication", replication, least=0)])
    own = plan.checked_streams(streams)
    source = UniformSource(integer("seed", seed, least=0), indices, streams=own, continuing=True)
    table = SimpyEngine(Request(plan)).table(source, {})
    raise_warnings(table.outcomes().warnings)
    return dict(table.results[0] or {})
