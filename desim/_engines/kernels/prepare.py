"""Hand-written kernels, as an `Engine`. Numba is loaded only for a model that has one."""

from typing import TYPE_CHECKING, Any, NoReturn

from desim._engines.interface import Engine, Request, Unsupported
from desim._engines.kernels.selection import BrokenKernel, NoKernel, entry_point
from desim._engines.outcomes import Outcomes
from desim._sampling.buffers import PrefetchSizes
from desim._streams.source import UniformSource

if TYPE_CHECKING:
    from desim._engines.kernels.binding import BoundKernel

_ONLY_RUNS = "a kernel cannot be copied, followed or replayed in mid-run"


class PreparedKernel:
    runs_simulate = False

    def __init__(self, kernel: "BoundKernel") -> None:
        self._kernel = kernel

    def run(self, source: UniformSource, prefetch_sizes: PrefetchSizes) -> Outcomes:
        from desim._engines.kernels.engine import KernelEngine

        return KernelEngine(self._kernel, source, prefetch_sizes).outcomes()

    def particles(self, *arguments: Any, **options: Any) -> NoReturn:
        raise Unsupported(_ONLY_RUNS)

    replay = particles


def prepare(request: Request) -> Engine:
    try:
        entry_point(request.plan.model)
        if request.conditional is not None:
            raise NoKernel("conditional forms run on SimPy's engine")
        if request.own_streams:
            raise NoKernel("kernels read desim's own streams only")
        if request.task != "run" or request.listener is not None:
            raise NoKernel(_ONLY_RUNS)
        from desim._engines.kernels.binding import BoundKernel

        return PreparedKernel(BoundKernel(request.plan))
    except NoKernel as reason:
        raise Unsupported(str(reason), surprising=isinstance(reason, BrokenKernel)) from None
