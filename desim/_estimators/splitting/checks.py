"""Whether a model replays the same way, and if not, why."""

import numpy as np

from desim._engines.outcomes import Outcomes
from desim._engines.simpy.determinism import generator_states, generator_used, unrepeatable
from desim._errors import UsageError
from desim._experiment.batch import Batch
from desim._model.model import Model
from desim._model.targets import Threshold


def not_replayable(model: Model, before: list[bytes], *, guided: bool = False) -> UsageError:
    """`before` is what `generator_states` gave before the model ran."""
    generator = generator_used(before, generator_states())
    message = unrepeatable(model, generator, "Splitting cannot clone its replications")
    return UsageError(message + " The same goes for importance." * guided)


def run_twice(model: Model, target: Threshold, batch: Batch) -> Outcomes:
    """The outcomes of `batch`, once the target's name is known and a repeat has agreed."""
    before = generator_states()
    first, second = (batch._play(model, stop=target) for _ in range(2))
    if not np.array_equal(first.scores(target), second.scores(target)):
        raise not_replayable(model, before)
    batch._scores(model, target, first)
    return first
