"""What to write instead, for the errors that Python or SimPy raises at a newcomer's mistakes."""

import re

from attrs.exceptions import FrozenInstanceError

from desim._sampling.plan import Plan

_BY_MESSAGE = {
    r"^None is not a generator": (
        "A process must yield what it waits for, as in `yield run.delay(name)`."
    ),
    r"^<(function|bound method) .* is not a generator": (
        "Call the function to make the process, as in `env.process(customer())`."
    ),
    r"Invalid yield value": (
        "A process yields events. To wait for an input, write `yield run.delay(name)`; to wait "
        "for a number, `yield env.timeout(number)`; and for a generator, `yield from` it."
    ),
    r"^'\w*Run' object has no attribute '(timeout|process|now|run|event|any_of|all_of)'": (
        "simulate is given a desim.Run. Its SimPy environment is run.env."
    ),
    r"simulate\(\) takes 1 positional argument": "Declare it as `def simulate(self, run)`.",
    r'^No scheduled events left but "until"': (
        "Every process waits for something that will never happen. To end at a set time instead, "
        "call run.env.run(until=time) in a simulate that does not yield."
    ),
}
_FROZEN = (
    "A model never changes, since all replications share it. Keep counters and lists in local "
    "variables of simulate, or in an object that it makes."
)


def hint(error: Exception, plan: Plan) -> str | None:
    if isinstance(error, FrozenInstanceError):
        return _FROZEN
    if type(error) not in (AttributeError, RuntimeError, TypeError, ValueError):
        return None
    message = str(error)
    for pattern, advice in _BY_MESSAGE.items():
        if re.search(pattern, message):
            return advice
    labelled = [name for name, planned in plan.inputs.items() if planned.labels is not None]
    if labelled and "'<=' not supported between instances of 'int'" in message:
        return f"A delay must be a number. Take the values of {labelled[0]} with run.draw."
    kinds = {f"'{type(planned.distribution).__name__}'" for planned in plan.inputs.values()}
    if any(sign in message for sign in (*kinds, "sample() missing 1 required")):
        return (
            "A field holds an input's distribution, not a variate. Take variates by the field's "
            "name, with run.draw(name), or wait for one with `yield run.delay(name)`."
        )
    return None
