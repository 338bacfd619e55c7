"""Runs a whole run of splitting compiled: its rounds, and the replays that make its clones."""

from collections.abc import Callable, Collection
from copy import deepcopy
from typing import Any, TypeVar

from desim._engines.interface import Importance, Particle, Request
from desim._engines.native.account import LIBRARY_CALL, NAME, Account
from desim._engines.native.errors import GiveUp
from desim._engines.simpy.particles import ReplayedParticles
from desim._streams.base import RandomStream
from desim._streams.source import UniformSource

T = TypeVar("T")
_COMPARED_PARTICLES = 4
#: About so many replications are run for each particle that a run starts with.
_CLONES_A_PARTICLE = 10


class _Trial:
    """A few particles and a clone of each, for both engines to run."""

    def __init__(self, particles: ReplayedParticles) -> None:
        self.particles = particles

    def run(self) -> list[Any]:
        found = []
        for _ in range(_COMPARED_PARTICLES):
            path = self.particles.start()
            point = path.branch_point(path.crossings[0].score) if path.crossings else None
            for each in (path, self.particles.clone(point)) if point else (path,):
                counts = [len(tape) for tape in each.tapes.values()]
                found.append((each.score, each.log_weight, counts, each.crossings[-1:]))
        return found


class NativeParticles:
    """`Particles` that give what SimPy's give. They are compiled only within `carry_out`."""

    def __init__(
        self,
        request: Request,
        account: Account,
        source: UniformSource,
        stream: RandomStream,
        importance: Importance | None,
    ) -> None:
        self._request, self._account = request, account
        self._source, self._stream, self._importance = source, stream, importance
        self._simpy = self._new(stream)
        self.engine = "simpy"

    @property
    def warnings(self) -> list[str]:
        return self._account.warnings

    def _new(self, stream: RandomStream) -> ReplayedParticles:
        return ReplayedParticles(self._request.plan, self._source, stream, self._importance)

    @property
    def timed(self) -> bool:
        return self._simpy.timed

    @property
    def observed(self) -> Collection[str]:
        return self._simpy.observed

    @property
    def missed(self) -> str | None:
        return self._simpy.missed

    def start(self) -> Particle:
        return self._simpy.start()

    def clone(self, point: Any) -> Particle:
        return self._simpy.clone(point)

    def carry_out(self, method: Callable[[], T]) -> T:
        account, request = self._account, self._request
        if not account.is_dropped and self._is_worth_compiling() and self._agrees():
            try:
                result, particles, printed = self._compiled(method)
            except GiveUp as refusal:
                account.refused_rows += 1
                account.is_dropped |= account.refused_rows > account.compiled_rows
                outcome = method()
                if account.is_dropped:
                    account.insist(request, refusal)
                return outcome
            print(printed, end="")
            account.compiled_rows += 1
            self._simpy, self.engine = particles, NAME
            return result  # type: ignore[no-any-return]
        return method()

    def _on_simpy(self) -> list[Any]:
        """What the trial gives on SimPy. The first time, it shows how much work a particle is."""
        notes, key = self._request.notes, (_Trial, id(self._request))
        if key not in notes:
            found = _Trial(self._new(deepcopy(self._stream))).run()
            notes[key] = self._request, found
            self._account.simpy_rows += len(found)
            self._account.simpy_work += sum(10 + 3 * sum(each[2]) for each in found)
        return notes[key][1]  # type: ignore[no-any-return]

    def _is_worth_compiling(self) -> bool:
        planned = _CLONES_A_PARTICLE * (self._request.replications or 0)
        if _Trial in self._account.checked:
            return True
        try:
            self._on_simpy()
        except Exception:  # The run itself meets the error, and says where.
            return False
        return self._request.must_compile or self._account.is_worth_compiling(planned)

    def _agrees(self) -> bool:
        account = self._account
        if _Trial not in account.checked:
            expected = _Trial(self._new(deepcopy(self._stream))).run()
            try:
                found = self._compiled(_Trial(self).run, keeps=False)[0]  # type: ignore[arg-type]
            except GiveUp as refusal:
                account.is_dropped = True
                account.insist(self._request, refusal)
                return False
            if repr(found) != repr(expected):
                account.distrust(self._request, "in the particles of splitting")
            account.checked[_Trial] = len(found), 0
        return not account.is_dropped

    def _compiled(self, method: Any, keeps: bool = True) -> tuple[Any, ReplayedParticles, str]:
        from desim._engines.native.replications import transact, with_parts

        owner, made = method.__self__, list[Any]()

        def prepare() -> dict[str, Any]:
            stream = deepcopy(self._stream)
            particles = self._new(stream)
            fresh, made[:] = particles._fresh, [particles, stream]
            own = [part for part in with_parts(owner) if part is not owner]
            lent = [owner, *own, particles, *with_parts(fresh), fresh._buffers, fresh.spare]
            return {
                "arguments": (owner,),
                "lent": [self._request.plan, *lent],
                "opaque": [stream],
                "aliases": [(self, particles), (self._stream, stream)],
                "changed": [*own, particles] if keeps else [],
            }

        result, printed, calls = transact(method.__func__, prepare)
        work = made[0]._fresh.count * self._account.work_a_row
        self._account.is_dropped |= (
            keeps and calls.total() * LIBRARY_CALL > work and not self._request.must_compile
        )
        if keeps:
            vars(self._stream).update(vars(made[1]))
        return result, made[0], printed
