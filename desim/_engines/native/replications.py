"""Runs a set of replications compiled: the SimPy engine's own loop, as machine code."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from desim._engines.interface import Request
from desim._engines.native.comparing import Prefix, SeenEnough
from desim._engines.native.errors import GiveUp, Restart
from desim._engines.native.host.machine import machine
from desim._engines.native.runtime.control import begin_row
from desim._engines.outcomes import Outcomes
from desim._engines.simpy.engine import SimpyEngine
from desim._engines.simpy.table import Table
from desim._sampling.buffers import PrefetchSizes, VariateBuffers
from desim._streams.source import UniformSource


class Compiled(NamedTuple):
    outcomes: Outcomes
    #: What the model printed, which has been held back.
    printed: str
    library_calls: int


def _rows(count: int) -> Iterator[int]:
    for row in range(count):
        begin_row(row)
        yield row
    begin_row(count)


def _fill(engine: SimpyEngine, table: Table, count: int, buffers: Any, source: Any) -> None:
    engine.fill(table, _rows(count), buffers, source, None)


def _note_prefix(engine: SimpyEngine, table: Table, buffers: Any, source: Any) -> Prefix:
    prefix = Prefix()
    with suppress(SeenEnough):
        engine.fill(table, range(1), buffers, source, lambda _: prefix)
    return prefix


def _with_parts(thing: Any) -> list[Any]:
    kinds = (list, dict, set, np.ndarray)
    return [thing, *(part for part in vars(thing).values() if type(part) in kinds)]


def run_compiled(
    request: Request, engine: SimpyEngine, source: UniformSource, sizes: PrefetchSizes
) -> Compiled:
    """All of the replications, or else a `GiveUp` that has the row at fault."""
    plan = request.plan
    while True:
        table, buffers = Table(plan, source), VariateBuffers(source, sizes)
        changed = [*_with_parts(table), plan.level_numbers]
        with machine() as running:
            try:
                running.begin([engine, plan, buffers, *changed], opaque=[source])
                running.call(_fill, engine, table, len(source), buffers, source)
                printed = running.commit(changed, as_arrays=[table._entries])
            except Restart:
                continue
            except GiveUp as refusal:
                refusal.row = min(running.row, len(source) - 1)
                raise
            calls = running.library_calls
        return Compiled(table.outcomes(), printed, calls)


def compiled_prefix(
    request: Request, engine: SimpyEngine, source: UniformSource, sizes: PrefetchSizes
) -> Prefix:
    plan = request.plan
    while True:
        table, buffers = Table(plan, source), VariateBuffers(source, sizes)
        with machine() as running, suppress(Restart):
            lent = [engine, plan, buffers, plan.level_numbers, *_with_parts(table)]
            running.begin(lent, opaque=[source])
            word = running.call(_note_prefix, engine, table, buffers, source)
            prefix: Prefix = running.export().value(word)
            return prefix


def refusals(
    request: Request, engine: SimpyEngine, source: UniformSource, sizes: PrefetchSizes, enough: int
) -> list[GiveUp]:
    """Why replications give up, until `enough` of them have. Nothing is printed or kept."""
    found: list[GiveUp] = []
    start = 0
    while start < len(source) and len(found) < enough:
        try:
            run_compiled(request, engine, source.rows(np.arange(start, len(source))), sizes)
            break
        except GiveUp as refusal:
            found.append(refusal)
            start += refusal.row + 1
    return found
