"""What Splitting needs of a model, checked before it starts."""

import numpy as np

from desim._engines.determinism import Generators, not_clonable
from desim._engines.outcomes import Outcomes
from desim._experiment.batch import Batch, outcomes_of, scores_of
from desim._model.model import Model
from desim._model.targets import Threshold


def run_twice(model: Model, target: Threshold, batch: Batch) -> Outcomes:
    """The outcomes of `batch`, once the target's name is known and a repeat has agreed."""
    generators = Generators(model)
    states = generators.states()
    first, second = (outcomes_of(batch, model, stop=target) for _ in range(2))
    if not np.array_equal(first.scores(target), second.scores(target)):
        raise not_clonable(model, generators.used_since(states))
    scores_of(batch, model, target, first)
    return first
