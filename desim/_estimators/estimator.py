"""The base class of every estimator."""

import inspect
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from reprlib import recursive_repr
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from desim._engines.choice import Engine
from desim._errors import UsageError, raise_warnings, real
from desim._estimators.draft import Draft
from desim._estimators.estimate import Estimate
from desim._estimators.estimation import Estimation
from desim._experiment.batch import Batch, Sample
from desim._experiment.pilot import Pilot
from desim._experiment.stopping import Stopping
from desim._experiment.study import Study
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.targets import Target, checked_target
from desim._streams.base import RandomStream


class Estimator(ABC):
    """A way to sample a model. A subclass writes `sample`, and `prepare` if it needs tuning."""

    #: How many consecutive replications make one independent observation, as in a pair.
    group_size: int = 1
    #: Whether it can take `ConditionalMC(model)` in place of a model.
    accepts_conditional: ClassVar[bool] = False
    #: Whether it was given that; pass it on to `Batch.run`.
    conditional: bool = False
    #: Whatever `prepare` learnt and users may want. It becomes `Estimate.tuning`.
    tuning: Any = None
    model: Model

    def __init__(self, model: "Model | Estimator") -> None:
        if isinstance(model, Estimator):
            if not (self.accepts_conditional and type(model) is ConditionalMC):
                raise UsageError(_no_combination(self, model))
            model, self.conditional = model.model, True
        inputs(model)
        self.model = model

    def prepare(self, target: Target, pilot: Pilot) -> "Estimator":
        """The estimator that takes the final sample. Return a new one; do not change this one."""
        return self

    @abstractmethod
    def sample(self, target: Target, batch: Batch) -> Sample | ArrayLike:
        """Independent, unbiased observations of the target: one for each group of the batch."""

    def estimate(
        self,
        target: Target,
        *,
        n: int | None = None,
        relative_error: float | None = None,
        seed: int = 0,
        workers: int = 1,
        executor: Any = None,
        engine: Engine = "auto",
        confidence: float = 0.95,
        streams: Mapping[str, RandomStream] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Estimate:
        """Estimates an output's mean, or the probability of `Reaches` or `FallsTo`.

        It runs `n` replications, 10,000 by default. With `relative_error` it stops once that is
        met, and `n` is the most that it may spend. Replication i reads the i-th substream on
        from each of the `streams`, which are left as they stand. A run that was cut short goes on
        from its `checkpoint` file, and Ctrl-C gives the estimate so far.
        """
        target, stopping = checked_target(target), Stopping.of(n, relative_error)
        confidence = real("confidence", confidence, above=0, below=1)
        with Study(
            seed=seed, workers=workers, executor=executor, engine=engine, streams=streams
        ) as study:
            estimate = Estimation(self, target, stopping, confidence).run(study, checkpoint)
        raise_warnings(estimate.warnings)
        return estimate

    # The hooks have reserved names, so that no attribute of a user's subclass is taken for one.

    def __desim_review__(self, draft: Draft) -> Draft:
        """The draft with this estimator's own `interval` or `warnings`, where it knows better.

        It is called on what `prepare` returned, and by comparisons at several confidences.
        """
        return draft

    def __desim_advice__(self, draft: Draft) -> Iterable[str] | None:
        """What may help a doubtful estimate, besides more replications, as in ["raise depth"].

        None leaves that to the estimator that `prepare` returned, or else suggests others.
        """
        return None

    def __desim_options__(self) -> dict[str, Any]:
        """The options by name, which `repr` shows.

        By default they are the constructors' parameters that are kept under the same names.
        """
        constructors = (vars(kind).get("__init__") for kind in type(self).__mro__)
        names = (
            parameter.name
            for constructor in filter(inspect.isfunction, constructors)
            for parameter in list(inspect.signature(constructor).parameters.values())[1:]
        )
        return {n: getattr(self, n) for n in names if n != "model" and hasattr(self, n)}

    @recursive_repr()
    def __repr__(self) -> str:
        model = repr(self.model)
        if self.conditional and not isinstance(self, ConditionalMC):
            model = f"ConditionalMC({model})"
        options = (f", {name}={value!r}" for name, value in self.__desim_options__().items())
        return f"{type(self).__name__}({model}{''.join(options)})"


class Crude(Estimator):
    """Plain Monte Carlo: the mean over independent replications."""

    def sample(self, target: Target, batch: Batch) -> Sample:
        return batch.run(self.model, target, conditional=self.conditional)


class ConditionalMC(Crude):
    """The mean of the model's conditional form, `Model.conditional`, which varies less."""

    conditional = True


def _no_combination(outer: Estimator, inner: Estimator) -> str:
    outside, inside = type(outer).__name__, type(inner).__name__
    if isinstance(outer, ConditionalMC) and inner.accepts_conditional:
        return f"Put ConditionalMC innermost: {inside}(ConditionalMC(model), ...)."
    return (
        f"{outside} cannot be combined with {inside}. Only ConditionalMC(model) can stand in for "
        f"a model, and only in an estimator that works on any per-replication value."
    )
