"""The way in to hand-written kernels. Numba is loaded only for a model that has one."""

from desim._engines.interface import Engine, Request, Unsupported
from desim._engines.kernels.selection import ONLY_RUNS, entry_point
from desim._model.progress import Progress


def prepare(request: Request) -> Engine:
    entry_point(request.plan.model)
    if request.conditional is not None:
        raise Unsupported("conditional forms run on SimPy's engine")
    if isinstance(request.plan.stop, Progress):
        raise Unsupported("a kernel cannot follow a joined or lasting event, nor go on past one")
    if request.plan.cycles is not None:
        raise Unsupported("a kernel cannot be cut into cycles")
    if request.own_streams:
        raise Unsupported("kernels read desim's own streams only")
    if request.task != "run" or request.listener is not None:
        raise Unsupported(ONLY_RUNS)
    from desim._engines.kernels.engine import KernelEngine

    return KernelEngine(request.plan)
