"""Reads checkpoints of version 1, whose fingerprints held the private names of desim 1.0.0.

Digests hide some of those names, so a stored fingerprint cannot be translated. Instead the present
call is described in the old words, which stand here and nowhere else.
"""

from typing import Any

from desim._checkpoints.contents import Described, contents, is_default, users_attributes
from desim._checkpoints.fingerprint import Fingerprint
from desim._checkpoints.forms import is_estimator, options_of, stored_name
from desim._origins import is_desims

#: What an estimator worked out from its options, which need not be compared and cannot be.
_DERIVED = {
    "ControlVariates": "_coefficients _indicator _laws _log_unit _moments _names",
    "QuasiMonteCarlo": "_coordinates group_size",
    "Stratified": "_starts _widths group_size",
}
_OPTIONS = {
    "ControlVariates": "outputs pilot_size squares",
    "ImportanceSampling": "partial_support tilt",
    "QuasiMonteCarlo": "dimensions points",
    "Splitting": "importance particles",
    "Stratified": "input strata",
}
_SETTINGS = "by_level round_size elite_share smoothing hits components"
#: Every field of a public class. One that is not here came later, and counts only if it is used.
_FIELDS = (
    "aic arcs arrival at_end avoid balking bound centre closes concentration coupon cut days "
    "delivery demand density dimensions distance durations edges elasticity family fits goal hat "
    "hazards heights high holding_cost horizon horizontal k law laws length level limit "
    "log_likelihood long_line low mean mode n name notes opens order_cost order_up_to p p_value "
    "patience price probabilities rate rates reorder_point repeat scale sd service shape "
    "short_line start symbols tellers terms thickness times top transitions unit_cost up value "
    "values vertical warnings width"
)
#: The replications that are run again, as a share of those planned, and at least and at most.
_PROBED_SHARE, _FEWEST_PROBED, _MOST_PROBED = 0.02, 16, 256


class OldFingerprint(Fingerprint):
    thorough = False

    def __init__(self, subjects: dict[str, Any]) -> None:
        if "relative_error" in subjects:
            rule = {name: subjects[name] for name in ("n", "relative_error", "n_without_hits")}
            subjects = {k: v for k, v in subjects.items() if k not in rule}
            subjects["stopping"] = Described("Stopping", rule)
        super().__init__(subjects)
        if self._reach.uses("warm_up") and not isinstance(subjects.get("target", ""), str):
            self.correction = "which counted events during the warm-up."

    def describe(self, value: Any) -> Described:
        kind = type(value)
        if is_estimator(kind):
            return _estimator(value)
        if kind.__name__ in ("SciPyDistribution", "SciPyTable"):
            return Described("SciPyLaw", contents(value))
        members = contents(value)
        if not is_desims(kind.__module__):
            return Described(None, members)
        if name := stored_name(kind):
            members = {"law" if k == "distribution" else k: v for k, v in members.items()}
            if name in ("Cells", "MixedTilt", "Tuning"):
                return Described(name, {}, unknown=("",))
            return Described(name, members)
        known = _FIELDS.split()
        return Described(
            None, {k: v for k, v in members.items() if k in known or not is_default(value, k, v)}
        )


def _estimator(estimator: Any) -> Described:
    family = next(k.__name__ for k in type(estimator).__mro__ if is_desims(k.__module__))
    options, members = options_of(estimator), {"model": estimator.model}
    if vars(estimator).get("conditional"):
        members["conditional"] = True
    members |= {name: options.pop(name) for name in _OPTIONS.get(family, "").split()}
    if family == "CrossEntropy":
        settings = {name: options.pop(name) for name in _SETTINGS.split()}
        members["_settings"] = Described("Settings", settings)
    if family == "Splitting":
        members["group_size"] = members["particles"] or 200
    options.pop("inputs", None)
    members |= {k: v for k, v in options.items() if not is_default(estimator, k, v)}
    members = dict(sorted((members | users_attributes(estimator)).items()))
    derived = _DERIVED.get(family, "").split()
    if is_desims(type(estimator).__module__):
        members = {name.lstrip("_"): member for name, member in members.items()}
        derived = [name.lstrip("_") for name in derived]
    return Described(None, members, unknown=tuple(derived))


def migrated(run: dict[str, Any]) -> dict[str, Any]:
    """A run as version 2 has it, but for `subjects`, which only an `OldFingerprint` can match."""
    first, notes = run["first_block"], dict(run["notes"])
    probe = {"cuts": [first["start"], first["stop"]], "total": first["summary"]}
    planned = int(run["subjects"]["values"].get("stopping.n", 0))
    most = min(max(_PROBED_SHARE * planned, _FEWEST_PROBED), _MOST_PROBED)
    # The early steps of an estimate's history are the ends of its blocks, and show more.
    if steps := [step for step in notes.get("history", ()) if first["stop"] < step[0] <= most]:
        probe = {"cuts": probe["cuts"] + [step[0] for step in steps], "mean": steps[-1][1]}
    if ending := notes.get("ending"):
        interval, warnings = ending["verdict"] or (None, None)
        notes["ending"] = {
            "confidence": ending["confidence"],
            "warnings": ending["warnings"],
            "review": interval and {"interval": interval, "warnings": warnings},
            "has_tuning": ending["has_tuning"],
        }
    kept = "block_rule position finished seconds engines subjects total"
    return {name: run[name] for name in kept.split()} | {"notes": notes, "probe": probe}
