"""What a warning tells its reader to do: only what this run's caller can really change."""

from collections.abc import Iterable

from desim._engines.choice import Engines
from desim._model.inputs import inputs
from desim._model.model import Model
from desim._model.targets import Event, Target

#: A remedy is a phrase that starts with a verb in lower case. These name other estimators.
TRY_CROSS_ENTROPY, TRY_SPLITTING = "try CrossEntropy", "try Splitting"
OTHER_ESTIMATORS = TRY_CROSS_ENTROPY, TRY_SPLITTING
RAISE_N = "raise n"


def ruled_out(model: Model, target: Target, engines: Engines) -> frozenset[str]:
    """The remedies that would be refused, or do nothing, for this question and these settings."""
    if not any(len({*each.support()}) > 1 for each in inputs(model).values()):
        return frozenset(OTHER_ESTIMATORS)
    if not isinstance(target, Event) or engines.streams:
        return frozenset({TRY_SPLITTING})
    return frozenset()


def sentence(remedies: Iterable[str], excluded: frozenset[str] = frozenset()) -> str:
    """The remedies that are not `excluded`, as one sentence; empty if none is left."""
    kept = [remedy for remedy in dict.fromkeys(remedies) if remedy not in excluded]
    if kept[-2:] == list(OTHER_ESTIMATORS):
        kept[-2:] = ["try CrossEntropy or Splitting"]
    text = ", or ".join(filter(None, [", ".join(kept[:-1]), *kept[-1:]]))
    return text and f"{text[0].upper()}{text[1:]}."
