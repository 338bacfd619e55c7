"""Several estimators, tuned and then run side by side on the same replications."""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import attrs

from desim._comparison.grids import check_size
from desim._comparison.pairs import Pairs
from desim._comparison.quotient_pairs import QuotientPairs
from desim._comparison.reporting import noting
from desim._errors import UsageError
from desim._estimators.advice import RAISE_N
from desim._estimators.assembly import Prepared, assemble, reviewed
from desim._estimators.draft import Draft
from desim._estimators.estimate import Estimate
from desim._estimators.estimator import Estimator
from desim._estimators.protocol import EstimatorLike, checked_sample
from desim._estimators.quotients import QuotientSampler
from desim._estimators.resuming import prepare_or_restore
from desim._experiment.batch import Batch, sharing_variates
from desim._experiment.stopping import Stopping
from desim._experiment.study import Study
from desim._model.model import Model
from desim._model.targets import Target
from desim._types import Floats
from desim.stats._quotients import Quotients

if TYPE_CHECKING:
    from desim._checkpoints.checkpoint import Checkpoint

Wrapper = Callable[[Model], Estimator]

_FIRST_BLOCK, _LEAST_BLOCK, _MOST_TERMS = 32, 1024, 1 << 22
_MANY = 4


def estimators_of(name: str, given: object, wrapper: Wrapper) -> dict[Hashable, Estimator]:
    """`given`, with each plain model wrapped in an estimator."""
    if not isinstance(given, Mapping) or not given:
        raise UsageError(
            f"{name} must map labels to models or estimators, such as {{'a': a, 'b': b}}, "
            f"not be {given!r}."
        )
    check_size(len(given))
    estimators = {}
    for label, member in given.items():
        with noting(f"Under the label {label!r}."):
            is_estimator = isinstance(member, Estimator)
            estimators[label] = member if is_estimator else wrapped(member, wrapper)
    return estimators


def wrapped(model: Model, wrapper: Wrapper) -> Estimator:
    estimator = wrapper(model) if callable(wrapper) else None
    if not isinstance(estimator, Estimator):
        raise UsageError(
            f"estimator must make an estimator from a model, as desim.CrossEntropy or "
            f"lambda model: desim.ImportanceSampling(model, tilt) do; {wrapper!r} does not."
        )
    return estimator


def _large_blocks(count: int, group: int, models: int) -> Iterator[range]:
    """A block costs each model as much as a hundred short kernel runs, so blocks are few."""
    largest = min(max(2 * _LEAST_BLOCK, count * group // 48), _MOST_TERMS // models, 1 << 16)
    done, size = 0, _FIRST_BLOCK
    while done < count:
        end = min(count, done + max(1, size // group))
        yield range(done * group, end * group)
        done, size = end, min(largest, max(_LEAST_BLOCK, end * group))


@attrs.frozen(eq=False)
class Alternatives:
    """Estimators that are ready to sample. Called on a batch, it summarises them all."""

    members: dict[Hashable, Prepared]
    target: Target
    common: bool = True
    #: If given, it reads streams of its own, which this names.
    purpose: str | None = None
    #: How the user gets more replications, as advice words it.
    more: str = RAISE_N

    @classmethod
    def prepared(
        cls,
        study: Study,
        estimators: Mapping[Hashable, Estimator],
        target: Target,
        n: int,
        checkpoint: "Checkpoint | None" = None,
        **options: Any,
    ) -> Self:
        members = {}
        for place, (label, estimator) in enumerate(estimators.items()):
            with noting(f"Under the label {label!r}."):
                members[label] = prepare_or_restore(estimator, target, study, n, checkpoint, place)
        return cls(members, target, **options)

    @property
    def estimators(self) -> dict[Hashable, EstimatorLike]:
        """Those that take the final sample."""
        return {label: member.final for label, member in self.members.items()}

    @property
    def group(self) -> int:
        """The replications in one paired term, which holds whole groups of every estimator."""
        return math.lcm(*(estimator.group_size for estimator in self.estimators.values()))

    def __call__(self, batch: Batch) -> Pairs:
        batch = batch.independent(self.purpose) if self.purpose else batch
        shared, samples = sharing_variates(batch), []
        parts: list[tuple[Floats, Floats]] = []
        for index, (label, estimator) in enumerate(self.estimators.items()):
            own = shared if self.common or not index else batch.independent(f"model {index}")
            with noting(f"Under the label {label!r}."):
                if isinstance(estimator, QuotientSampler):
                    parts += estimator.observations(own)
                else:
                    samples.append(checked_sample(estimator, self.target, own))
        if parts:
            return QuotientPairs.linearised(Quotients.of(parts, len(batch) // self.group))
        return Pairs.of(samples, len(batch) // self.group)

    def run(self, study: Study, n: int, checkpoint: "Checkpoint | None" = None) -> Pairs:
        group, models = self.group, len(self.estimators)
        blocks = Stopping.of(n, None).blocks(group)
        if models >= _MANY and self._compiled(study):
            blocks = _large_blocks(-(-n // group), group, models)
        return study.gather(self, blocks, n, checkpoint=checkpoint)

    def _compiled(self, study: Study) -> bool:
        if not study.engines.used:
            label, first = next(iter(self.members.items()))
            attrs.evolve(self, members={label: first})(study.batch(first.final.group_size))
        return study.engines.used == {"compiled"}

    def drafts(self, pairs: Pairs, confidence: float) -> list[Draft]:
        both = zip(self.members.values(), pairs.models.each, strict=True)
        return [reviewed(member, summary, confidence) for member, summary in both]

    def estimates(self, pairs: Pairs, study: Study, confidence: float) -> dict[Hashable, Estimate]:
        """Each model's estimate, with an equal share of the time."""
        seconds = study.seconds / len(self.members)
        return {
            label: assemble(member, summary, study, confidence, seconds=seconds, more=self.more)
            for (label, member), summary in zip(
                self.members.items(), pairs.models.each, strict=True
            )
        }
