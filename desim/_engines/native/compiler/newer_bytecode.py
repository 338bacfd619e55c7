"""The instructions that CPython 3.12, 3.13 and 3.14 have added or changed.

They become the operations that 3.11 has for the same source. The stack keeps CPython's own depth,
because the table of exception handlers counts on it. What is not known here is refused.
"""

import dis
import sys
from collections.abc import Sequence
from types import CodeType
from typing import Any

Step = tuple[Any, ...]

_VERSION = sys.version_info[:2]
#: From 3.13 on, the mark of a call that has no method comes after the function. It is moved back.
_NO_METHOD_BELOW: list[Step] = [("push_no_method",), ("swap", 2)]
_BOOLEAN: list[Step] = [("negate_truth",), ("negate_truth",)]
_TESTS_TRUTH = ("POP_JUMP_IF_TRUE", "POP_JUMP_IF_FALSE", "UNARY_NOT")
_FIXED: dict[str, list[Step]] = {
    "NOT_TAKEN": [],
    # The end of a `yield from`. Within an `except` block, its handler lies on the way there.
    "CLEANUP_THROW": [],
    "END_SEND": [],
    "POP_ITER": [("discard",)],
    "BINARY_SLICE": [("build_slice", 2), ("subscript",)],
    "STORE_SLICE": [("build_slice", 2), ("apply", "store_item", 3, False)],
    "FORMAT_SIMPLE": [("format", 0, False)],
    "FORMAT_WITH_SPEC": [("format", 0, True)],
    "INTRINSIC_UNARY_POSITIVE": [("apply", "positive", 1, True)],
    "INTRINSIC_LIST_TO_TUPLE": [("apply", "tuple_from", 1, True)],
}
_COMMON_CONSTANTS = ("AssertionError", "NotImplementedError", "tuple", "all", "any")
_ENTERING = [
    *(("COPY", 1), ("LOAD_SPECIAL", 1), ("SWAP", 2), ("SWAP", 3)),
    *(("LOAD_SPECIAL", 0), ("CALL", 0)),
]
#: The bit of a function's annotations, and that of 3.14's function that computes them.
_ANNOTATIONS, _ANNOTATE = 4, 16


def is_implicit_handler(first: dis.Instruction) -> bool:
    """Whether a handler only deals with a generator's `StopIteration`, as the runtime does."""
    return first.opname == "CLEANUP_THROW" or _name(first) == "INTRINSIC_STOPITERATION_ERROR"


def read(code: CodeType, ahead: Sequence[dis.Instruction]) -> tuple[list[Step], int] | None:
    """The steps for the first instructions, and how many those are. None if 3.11 has the same.

    `ahead` ends before the next target of a jump.
    """
    if _VERSION < (3, 12):
        return None
    if found := _read_several(ahead):
        return found
    steps = _read_one(code, ahead[0], ahead[1].opname if ahead[1:] else "")
    return None if steps is None else (steps, 1)


def _name(instruction: dis.Instruction) -> str:
    return instruction.argrepr if instruction.opname == "CALL_INTRINSIC_1" else instruction.opname


def _read_several(ahead: Sequence[dis.Instruction]) -> tuple[list[Step], int] | None:
    first, names = ahead[0], [each.opname for each in ahead]
    match names:
        case ["END_FOR", *_] if _VERSION == (3, 12):  # `next_or_jump` has dropped the iterator.
            return [], 1
        case ["END_FOR", "POP_TOP" | "POP_ITER", *_]:
            return [], 2
        case ["LOAD_CONST", "CALL_KW", *_]:
            return [("call", ahead[1].arg, first.argval, ahead[1].offset)], 2
        case ["PUSH_NULL", "CALL_FUNCTION_EX", *_] if _VERSION >= (3, 14):
            return [("call_unpacked", 0)], 2
        case ["CONVERT_VALUE", "FORMAT_SIMPLE", *_]:
            return [("format", first.arg, False)], 2
        case ["MAKE_FUNCTION", *_] if _VERSION >= (3, 13):
            flags, count = 0, 1
            while names[count : count + 1] == ["SET_FUNCTION_ATTRIBUTE"]:
                flag = ahead[count].arg or 0
                flags, count = flags | (_ANNOTATIONS if flag == _ANNOTATE else flag), count + 1
            return [("make_function", flags)], count
    if [(each.opname, each.arg) for each in ahead[: len(_ENTERING)]] == _ENTERING:
        # 3.14 keeps `__exit__` in two places on the stack, as it does any method.
        return [*_NO_METHOD_BELOW, ("enter_context",)], len(_ENTERING)
    return None


def _read_one(code: CodeType, instruction: dis.Instruction, following: str) -> list[Step] | None:
    name, number, value = _name(instruction), instruction.arg or 0, instruction.argval
    if name in _FIXED:
        return _FIXED[name]
    if instruction.opcode in (*dis.haslocal, *dis.hasfree):
        return _on_variables(code, instruction)
    match name:
        case "PUSH_NULL" if _VERSION >= (3, 13):
            return _NO_METHOD_BELOW
        case "LOAD_ATTR":
            return [("load_method" if number & 1 else "load_attribute", value)]
        case "LOAD_SUPER_ATTR":
            load = "load_method" if number & 1 else "load_attribute"
            return [*_call_of_super(has_arguments=bool(number & 2)), (load, value)]
        case "RETURN_CONST":
            return [("load_constant", value, number), ("return_value",)]
        case "LOAD_SMALL_INT":
            return [("load_constant", number, 0)]
        case "LOAD_CONST" if type(value) is slice:
            parts = value.start, value.stop, value.step
            return [*(("load_constant", part, 0) for part in parts), ("build_slice", 3)]
        case "LOAD_COMMON_CONSTANT":
            return [("load_builtin", _COMMON_CONSTANTS[number])]
        case "BINARY_OP" if instruction.argrepr == "[]":
            return [("subscript",)]
        case "TO_BOOL":
            return [] if following in _TESTS_TRUTH else _BOOLEAN
        case "COMPARE_OP" if instruction.argrepr.startswith("bool("):
            return [("compare", value), *([] if following in _TESTS_TRUTH else _BOOLEAN)]
        case "CONVERT_VALUE":
            return [("format", number, False)]
        case "CALL_FUNCTION_EX" if _VERSION >= (3, 14):
            return [("call_unpacked", 1)]
    return None


def _call_of_super(has_arguments: bool) -> list[Step]:
    """`super`, the class and the instance are on the stack, even if the source has only `super`."""
    if has_arguments:
        return [("push_no_method",), ("swap", 4), ("swap", 3), ("swap", 2), ("call", 2, (), -1)]
    return [("discard",), ("discard",), *_NO_METHOD_BELOW, ("call", 0, (), -1)]


def _on_variables(code: CodeType, instruction: dis.Instruction) -> list[Step] | None:
    """A comprehension's variables are the function's own, and may be named as a free one is."""
    name, number = instruction.opname.replace("_BORROW", ""), instruction.arg or 0
    own = len({*code.co_varnames, *code.co_cellvars})
    if name.count("_FAST") == 2:
        verbs = (f"{verb}_FAST" for verb in name.split("_")[::2])
        parts = list(zip(verbs, instruction.argval, divmod(number, 16), strict=True))
    else:
        parts = [(name.removesuffix("_CHECK"), instruction.argval, number)]
    steps: list[Step] = []
    for verb, variable, place in parts:
        is_free = place >= own
        if verb in ("LOAD_FAST", "LOAD_CLOSURE"):
            steps.append(("load_cell" if is_free else "load_local", variable))
        elif is_free != (verb.endswith("_DEREF") and variable in code.co_freevars):
            return [("refuse", f"a comprehension that hides the variable {variable}")]
        elif verb == "STORE_FAST":
            steps.append(("store_local", variable))
        elif verb == "LOAD_FAST_AND_CLEAR":
            steps.append(("set_aside_local", variable))
        else:
            return None
    return steps
