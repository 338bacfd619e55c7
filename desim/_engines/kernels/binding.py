"""A compiled kernel, bound to one model's parameters and one plan."""

import re
import threading
from functools import reduce
from itertools import chain
from typing import Any

import attrs
import numba
import numpy as np

from desim._distributions.base import Distribution, own_hazard_form
from desim._distributions.exponential import Exponential
from desim._distributions.interface import from_uniforms, is_inverted, is_timed
from desim._engines.interface import Unsupported
from desim._engines.kernels import layout, modules
from desim._engines.kernels.formulas import compiled_formula
from desim._engines.kernels.selection import BrokenKernel, check_overrides, entry_point
from desim._engines.kernels.sequences import Table, stored_table
from desim._engines.kernels.source import Slot, Translation
from desim._engines.kernels.translation import Translator, fields_are_none
from desim._engines.kernels.warm_up import warm_up_of
from desim._jit import jit_is_disabled
from desim._sampling.plan import Channel, InputPlan, Lookup, Plan
from desim._sampling.tilts import LevelTilt

_SAMPLER = """\
from desim._jit import c_function
from desim._engines.kernels import memory
from desim._engines.kernels import sampler


def sample(address, action, subject, value):
    return sampler.sample(address, action, subject, value)


compiled = c_function(sample, memory.SAMPLER)
"""
_COMPILING = threading.RLock()
_FAILURES: dict[tuple[Any, Any], str] = {}


def _integer_inputs(plan: Plan) -> frozenset[str]:
    """The inputs that give integers, with `field[]` for a field whose inputs all do."""
    integers = {
        name
        for name, planned in plan.inputs.items()
        if planned.distribution.discrete
        and from_uniforms(planned.distribution, np.array([0.5])).dtype.kind == "i"
    }
    fields = {name: name.rpartition("[")[0] + "[]" for name in plan.inputs if name[-1] == "]"}
    mixed = {field for name, field in fields.items() if name not in integers}
    return frozenset(integers | (set(fields.values()) - mixed))


def _translate(plan: Plan) -> Translation:
    model, integers = plan.model, _integer_inputs(plan)
    owner, entry = entry_point(model)
    # Kept on the class, it travels with a class from a notebook to workers that lack its source.
    if "_desim_translations" not in vars(type(model)):
        type(model)._desim_translations = {}  # type: ignore[attr-defined]
    known: dict[Any, Translation] = vars(type(model))["_desim_translations"]
    key = integers, *fields_are_none(model).values()
    if key not in known or not known[key].is_current(type(model)):
        known[key] = Translator(model, owner, entry, integers).translate()
    check_overrides(model, owner, set(known[key].methods) - {entry})
    return known[key]


def _slot_value(plan: Plan, slot: Slot) -> Any:
    model, names = plan.model, list(plan.inputs)
    if slot.kind == "input":
        return names.index(plan.input(slot.name).name)
    try:
        value = reduce(getattr, slot.name.split("."), model)
    except AttributeError as error:
        raise BrokenKernel(str(error)) from None
    if slot.kind == "length":
        return len(value)  # type: ignore[arg-type]
    if slot.kind == "first":
        own = [f"{slot.name}[{i}]" for i in range(len(value))]  # type: ignore[arg-type]
        if not (own and isinstance(value, tuple | list) and plan.inputs.keys() >= {*own}):
            raise BrokenKernel(f"{slot.name} must be a tuple of distributions to be indexed")
        return names.index(own[0])
    field = attrs.fields_dict(type(model)).get(slot.name)
    if field and field.type in (float, "float") and isinstance(value, int):
        return float(value)  # Otherwise 20 and 20.0 would each be compiled for.
    if value is None or isinstance(value, bool | int | float | str | np.number):
        return value
    if (table := stored_table(value)) is None:
        raise BrokenKernel(f"self.{slot.name} is neither a number nor a regular table of numbers")
    return table


def _typed(value: Any) -> tuple[Any, Any]:
    if isinstance(value, Table):
        return value
    if type(value) is int and not -(2**63) <= value < 2**63:
        raise BrokenKernel(f"the integer {value} in a field needs more than 64 bits")
    try:
        return value, numba.typeof(value)
    except ValueError as error:
        raise BrokenKernel(str(error)) from None


class BoundKernel:
    """Everything about a compiled run that is the same for all its blocks."""

    def __init__(self, plan: Plan) -> None:
        if jit_is_disabled():
            raise Unsupported("NUMBA_DISABLE_JIT is set")
        for name, planned in plan.inputs.items():
            if planned.rule is not None:
                raise Unsupported(f"the tilt of {name} is a Python function")
            if planned.labels is not None:
                raise Unsupported(f"the values of {name} are not numbers")
            if not all(
                is_inverted(distribution)
                for distribution in (planned.distribution, planned.tilt)
                if distribution is not None
            ):
                raise Unsupported(f"{name} is not sampled by inversion")
        self.plan = plan
        with _COMPILING:
            self.translation = _translate(plan)
            values = [*(_slot_value(plan, slot) for slot in self.translation.slots), 0]
            self.fields, kinds = zip(*map(_typed, values), strict=True)
            self.drive = self._compile((numba.int64, numba.types.Tuple(kinds)))
            self._keep: list[Any] = []
            self.channels: list[Channel] = [planned.channel for planned in plan.inputs.values()]
            self.inputs = np.zeros(len(plan.inputs), layout.INPUT)
            for record, planned in zip(self.inputs, plan.inputs.values(), strict=True):
                self._describe(record, planned)
            self.variables = self._describe_variables()
            self.run = self._describe_run()

    def _compile(self, signature: Any) -> Any:
        plan = self.plan
        watched = plan.stop is not None and plan.stop.name in self.translation.levels
        plain = not (watched or plan.tilt or any(each.timed for each in plan.inputs.values()))
        # One module for each signature: two processes that add different ones to the same file of
        # Numba's cache can leave its index pointing at the other's code.
        head = f"# {signature[1]}\n_PLAIN = {plain}\n"
        drive = modules.load(head + self.translation.source).drive
        if signature not in drive.overloads and (drive, signature) not in _FAILURES:
            try:
                drive.compile(signature)
            except Exception as error:  # Not all of Numba's refusals are NumbaErrors.
                reason = re.sub(r"Record\([^)]*\)", "run", str(error))  # It lists every field.
                _FAILURES[drive, signature] = f"Numba refuses it.\n{reason}"
        if (drive, signature) in _FAILURES:
            raise BrokenKernel(_FAILURES[drive, signature])
        return drive.overloads[signature].entry_point

    def _address(self, values: Any, dtype: type = np.float64) -> int:
        self._keep.append(np.array(values, dtype=dtype))
        return int(self._keep[-1].ctypes.data)

    def _describe(self, record: Any, planned: InputPlan) -> None:
        record["timed"], record["discrete"] = planned.timed, planned.distribution.discrete
        record["fixed"] = planned.tilt is not None
        followed = self.plan.follows_all or bool(planned.lanes)
        record["special"] = planned.timed or record["fixed"] or followed
        record["by_hazard"] = planned.by_hazard
        if planned.timed or record["fixed"] or planned.by_hazard:
            self._describe_distribution(record, "own", planned.distribution)
            record["rate"] = (
                planned.distribution.rate if type(planned.distribution) is Exponential else 0.0
            )
        if planned.tilt is not None:
            self._describe_distribution(record, "tilt", planned.tilt)
        if planned.by_hazard:
            tables = [(self._lookup(at), self._address(values)) for at, values in planned.factors]
            record["factors"] = self._address([len(tables), *chain(*tables)], np.int64)
        if planned.lanes:
            distinct = dict.fromkeys(planned.lanes)
            lanes = {channel: len(self.channels) + i for i, channel in enumerate(distinct)}
            self.channels += lanes
            record["lanes"] = self._address([lanes[each] for each in planned.lanes], np.int64)
            record["choice"], record["cells"] = self._lookup(planned.choice), len(planned.lanes) - 1

    def _lookup(self, lookup: Lookup) -> int:
        return self._address([len(lookup), *chain(*lookup)], np.int64)

    def _describe_variables(self) -> Any:
        plan, kinds = self.plan, ("level", "running", "drawn", "time")
        records = np.zeros(len(plan.variables), layout.VARIABLE)
        for record, variable, band in zip(records, plan.variables, plan.first_bands, strict=True):
            names = self.translation.levels if variable.kind == "level" else plan.inputs
            record["kind"], record["first_band"] = kinds.index(variable.kind), band
            record["extreme"] = variable.extreme
            record["subjects"] = self._address([name in variable.names for name in names], np.int64)
            record["edges"], record["edge_count"] = (
                self._address(variable.edges),
                variable.bands - 1,
            )
        return records

    def _describe_distribution(self, record: Any, role: str, distribution: Distribution) -> None:
        record[f"{role}_table"] = is_timed(distribution)
        if form := own_hazard_form(distribution):
            record[f"{role}_hazard"] = compiled_formula(form.hazard).address
            record[f"{role}_inverse"] = compiled_formula(form.inverse).address
            record[f"{role}_p"] = self._address(form.parameters)

    def _describe_run(self) -> Any:
        run, plan, levels = np.zeros(1, layout.RUN), self.plan, self.translation.levels
        run["input_count"], run["buffer_count"] = len(self.inputs), len(self.channels)
        run["tilted"], run["by_state"] = bool(plan.tilt), isinstance(plan.tilt, LevelTilt)
        run["follows_all"], run["keeps_paths"] = plan.follows_all, plan.keeps_paths
        run["variable_count"], run["limit"] = len(self.variables), plan.limit
        run["kinds_followed"] = sum({1 << int(kind) for kind in self.variables["kind"]})
        if plan.tilt or self.inputs["special"].any():
            run["sampler"] = modules.load(_SAMPLER).compiled.address
        run["watched"] = -1
        run["floor"] = run["ceiling"] = np.nan
        if plan.stop is not None and plan.stop.name in levels:
            run["watched"] = levels.index(plan.stop.name)
            run["ceiling" if plan.stop.sign > 0 else "floor"] = plan.stop.level
            if self.translation.entry == "kernel":
                run["warm_up"] = warm_up_of(plan.model)
        return run
