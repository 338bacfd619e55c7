"""Which method is a model's kernel, and whether it still describes the model."""

import inspect

from desim._engines.interface import Unsupported
from desim._model.inputs import field_names
from desim._model.kernel_api import is_compiled
from desim._model.model import Model

ONLY_RUNS = "a kernel cannot be copied, followed or replayed in mid-run"
#: Overriding these changes nothing that a kernel computes.
_HARMLESS = {"conditional", "_desim_translations"}


class BrokenKernel(Unsupported):
    """The model has a kernel, but it cannot be compiled."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason, surprising=True)


def entry_point(model: Model) -> tuple[type, str]:
    """The class that gives the kernel, and the kernel's name."""
    if is_overridden(model, Model, "log_likelihood_ratio"):
        raise Unsupported("it overrides log_likelihood_ratio")
    for owner in type(model).__mro__:
        for name in ("kernel", "simulate"):
            if is_compiled(vars(owner).get(name)):
                return owner, name
    raise Unsupported("neither simulate nor a method kernel is marked @desim.compiled")


def check_overrides(model: Model, owner: type, methods_called: set[str]) -> None:
    """A subclass keeps the kernel only if each override is itself compiled into it."""
    kind = type(model)
    simulate = inspect.getattr_static(kind, "simulate")
    written_in_a_class = getattr(simulate, "__qualname__", "").split(".")[-2:-1]
    if not (
        is_compiled(simulate) or {base.__name__ for base in kind.__mro__} & {*written_in_a_class}
    ):
        raise Unsupported("its simulate was replaced after the class was made")
    if kind is owner:
        return
    exempt = {*field_names(model), *_HARMLESS}
    for name in dir(owner):
        if name.startswith("__") or name == "_abc_impl" or name in exempt:
            continue
        # The translator has already refused an uncompiled override of what the kernel calls.
        if name not in methods_called and is_overridden(model, owner, name):
            raise Unsupported(
                f"it overrides {name}, which the kernel of {owner.__name__} would miss"
            )


def is_overridden(model: Model, owner: type, name: str) -> bool:
    actual = inspect.getattr_static(type(model), name, None)
    return actual is not inspect.getattr_static(owner, name, None)
