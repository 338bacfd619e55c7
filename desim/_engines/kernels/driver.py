"""Runs replications of a kernel, and answers it when it needs Python."""

import ctypes
import time
from collections.abc import Generator
from typing import Any

import numpy as np

from desim._distributions.interface import from_uniforms, hazard, inverse_hazard
from desim._engines.agreement import TooLong
from desim._engines.kernels import layout as at
from desim._engines.kernels.binding import BoundKernel
from desim._engines.kernels.exact import Inexact
from desim._engines.kernels.runtime import Halt
from desim._engines.messages import bad_delay, delays_lost, nan_level, stuck_clock
from desim._engines.outcomes import Outcomes, located
from desim._sampling.buffers import Columns, PrefetchSizes, VariateBuffer
from desim._streams.source import UniformSource
from desim._types import Floats, Ints

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_FIRST_ROOM = 64
_MOST_AHEAD = 1 << 21
#: Passes of loops between two looks for Ctrl-C. They adapt, since a pass may take any time.
_FIRST_TICKS, _MOST_TICKS = 1 << 8, 1 << 18
_SECONDS_BETWEEN_POLLS = 0.05
#: Uniforms that stand for an input's usual delays, and the share that the clock may lose of them.
_USUAL, _MOST_ROUNDING = (np.arange(64) + 0.5) / 64, 0.01
#: A tiny constant is a way to order simultaneous events, unless the clock is as large as a date.
_TINY, _LATE = 1e-9, 1e7


def _address(array: Any) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(array)) if array.size else 0


def _stacked(columns: Columns) -> Floats:
    if len(columns) == 1:
        return np.ascontiguousarray(columns[0], dtype=np.float64)[None]
    return np.array(columns, dtype=np.float64)


class Driver:
    def __init__(
        self,
        kernel: BoundKernel,
        source: UniformSource,
        prefetch_sizes: PrefetchSizes,
        work_limit: int | None = None,
    ) -> None:
        """After `work_limit` passes of loops, it raises `TooLong`."""
        self._kernel, self._source, self._prefetch_sizes = kernel, source, prefetch_sizes
        self._memory = kernel.run.copy()
        self._run = run = self._memory[0]
        # The sampler writes to these, and threads share a kernel.
        self._inputs, self._variables = kernel.inputs.copy(), kernel.variables.copy()
        run["inputs"], run["variables"] = _address(self._inputs), _address(self._variables)
        self._entries = np.zeros((0, 4))
        self._buffers: dict[int, VariateBuffer] = {}
        self._cursors = np.zeros(len(kernel.channels), at.BUFFER)
        self._clocks = np.zeros(_FIRST_ROOM, at.CLOCK)
        self._queues = np.zeros(kernel.translation.queue_count, at.QUEUE)
        self._queues["mask"] = -1
        #: The arrays whose addresses the kernel holds.
        self._lent: dict[tuple[str, int], Any] = {}
        self._first_row = 0
        #: By row, why compiled code could not finish the replication.
        self.given_up: dict[int, str] = {}
        self._work_limit, self._polled = work_limit, time.perf_counter()
        run["ticks"] = self._ticks = work_limit or _FIRST_TICKS
        self._error: BaseException | None = None
        run["address"], run["buffers"] = _address(self._memory), _address(self._cursors)
        run["clocks"], run["clock_room"] = _address(self._clocks), _FIRST_ROOM
        run["queues"] = _address(self._queues)
        for index, channel in enumerate(kernel.channels):
            if (channel.name, channel.lane) in prefetch_sizes and self._may_be_read(index):
                self._buffer(index)

    def _may_be_read(self, index: int) -> bool:
        """False for the first channel of an input that is only ever read band by band."""
        records = self._kernel.inputs
        return index >= len(records) or not records[index]["lanes"] or records[index]["by_hazard"]

    def _buffer(self, index: int) -> VariateBuffer:
        if index not in self._buffers:
            channel = self._kernel.channels[index]
            self._buffers[index] = VariateBuffer(
                channel, self._source, self._prefetch_sizes, as_floats=True
            )
        return self._buffers[index]

    def finished_rows(self) -> Ints:
        return np.delete(np.arange(len(self._source)), list(self.given_up))

    def outcomes(self) -> Outcomes:
        """Those of the replications that are not `given_up`."""
        kernel, run, count = self._kernel, self._run, len(self._source)
        names = kernel.translation.outputs or []
        results = self._results = np.full((count, at.OUTPUTS + len(names)), np.nan)
        results[:, at.STOPPED] = at.FINISHED
        run["result"], run["result_bytes"] = _address(results), results.strides[0]

        server = self._serve()
        next(server)
        callback = _CALLBACK(server.send)
        run["python"] = ctypes.c_void_p.from_address(ctypes.addressof(callback)).value
        try:
            while self._first_row < count:
                self._run_rows(self._load_block(count - self._first_row))
        finally:
            server.close()
        for buffer in self._buffers.values():
            buffer.next_block_rows()  # So that the next batch learns from this one's last block.
        entries, source = self._entries[: run["entry_count"]], self._source
        if self.given_up:
            source = source.rows(self.finished_rows())
            results = results[: len(source)]
        stopped = results[:, at.STOPPED] != at.FINISHED
        if run["warm_up"]:  # A level from the warm-up may count only once the kernel has returned.
            results[stopped, at.OUTPUTS :] = np.nan
        return Outcomes(
            engine="compiled",
            outputs={name: results[:, at.OUTPUTS + i] for i, name in enumerate(names)},
            stopped=stopped,
            log_weights=results[:, at.LOG_WEIGHT].copy(),
            watched=results[:, at.FIRST : at.OUTPUTS],
            paths=kernel.plan.paths(entries, kernel.translation.levels) if len(entries) else None,
            level_names=kernel.translation.levels,
            warnings=self._lost_delays(),
            tied=results[:, at.STOPPED] == at.TIED if run["watched"] >= 0 else None,
        ).checked(kernel.plan, source)

    def _lost_delays(self) -> list[str]:
        """Warnings of inputs whose usual delays, and not only the shortest, the clock swamped."""
        plan, found = self._kernel.plan, []
        for index in np.flatnonzero(self._inputs["latest"]):
            planned, now = plan.listed[index], self._inputs["latest"][index]
            if planned.timed:
                continue
            lengths = from_uniforms(planned.distribution, _USUAL.copy())
            lengths = lengths[np.isfinite(lengths) & ((lengths > _TINY) | (now > _LATE))]
            if np.abs((now + lengths) - now - lengths).sum() > _MOST_ROUNDING * lengths.sum():
                found.append(delays_lost(plan.model, f"the delays of {planned.name}", now))
        return found

    def _load_block(self, left: int) -> int:
        rows = (
            min([left, *(buffer.next_block_rows() for buffer in self._buffers.values())])
            if self._buffers
            else 1
        )
        width = sum(buffer.width for buffer in self._buffers.values())
        rows = max(1, min(rows, _MOST_AHEAD // (1 + width)))
        for index, buffer in self._buffers.items():
            block = self._lent["block", index] = _stacked(buffer.block(self._first_row, rows))
            self._cursors[index] = (0, 0, 0, _address(block), 8 * buffer.width, block[0].nbytes)
        return rows

    def _run_rows(self, rows: int) -> None:
        run = self._run
        run["row"], run["rows"] = 0, rows
        while run["row"] < rows:
            try:
                self._kernel.drive(int(run["address"]), self._kernel.fields)
            except Exception as raised:
                self._give_up(raised)
        self._first_row += rows

    def _give_up(self, raised: Exception) -> None:
        """Passes over the current row, or raises if SimPy could not tell what it should give."""
        run, kernel = self._run, self._kernel
        row, halted = self._first_row + int(run["row"]), isinstance(raised, Halt)
        # SimPy meets an error of `simulate` again, with a traceback, if Python has it too.
        if halted or not (isinstance(raised, Inexact) or kernel.translation.entry == "simulate"):
            error = self._explain() if halted else raised
            if isinstance(error, Exception):
                located(error, kernel.plan, self._source, row)
            raise error from None
        self.given_up[row] = str(raised)
        # The next row writes over whatever this one has left in the results and the paths.
        self._results[row - len(self.given_up) + 1, at.OUTPUTS :] = np.nan
        run["row"], run["entry_count"] = run["row"] + 1, run["first_entry"]

    def _explain(self) -> BaseException:
        run, subject = self._run, int(self._run["subject"])
        if run["status"] == at.BAD_DELAY:
            return bad_delay(float(run["argument"]), list(self._kernel.plan.inputs)[subject])
        if run["status"] == at.NAN_LEVEL:
            return nan_level(self._kernel.translation.levels[subject])
        if run["status"] == at.STUCK:
            return stuck_clock(float(run["now"]))
        return self._error or KeyboardInterrupt()

    def _serve(self) -> Generator[int, int, None]:
        # A generator, because it resumes inside `try`. A function would meet a pending Ctrl-C
        # before its first line, where ctypes would print the exception and drop it.
        try:
            while True:
                yield 0
                self._answer(int(self._run["request"]), int(self._run["subject"]))
                self._run["status"] = at.FINE
        except GeneratorExit:
            raise
        except BaseException as error:
            self._error = error
            yield 0

    def _poll(self) -> None:
        if self._work_limit is not None:
            raise TooLong
        before, self._polled = self._polled, time.perf_counter()
        growth = min(8.0, _SECONDS_BETWEEN_POLLS / max(self._polled - before, 1e-9))
        self._run["ticks"] = self._ticks = min(_MOST_TICKS, int(self._ticks * growth) + 1)

    def _answer(self, request: int, subject: int) -> None:
        run = self._run
        if request == at.MORE_VARIATES:
            more = _stacked(self._buffer(subject).more(self._first_row + int(run["row"])))
            self._lent["more", subject] = more
            cursor, start, size = self._cursors[subject], _address(more), more[0].nbytes
            cursor["next"], cursor["end"], cursor["column_bytes"] = start, start + size, size
        elif request == at.MORE_CLOCKS:
            self._clocks = np.concatenate([self._clocks, self._clocks])
            run["clocks"], run["clock_room"] = _address(self._clocks), len(self._clocks)
        elif request == at.MORE_ENTRIES:
            room = max(_FIRST_ROOM * len(self._source), 2 * len(self._entries))
            logged, self._entries = self._entries, np.empty((room, 4))
            self._entries[: len(logged)] = logged
            run["entries"], run["entry_room"] = _address(self._entries), room
        elif request == at.MORE_ITEMS:
            # Two copies side by side keep every item at its place under the wider mask.
            ring = self._lent.get(("ring", subject), np.zeros(_FIRST_ROOM))
            ring = self._lent["ring", subject] = np.concatenate([ring, ring])
            queue = self._queues[subject]
            queue["items"], queue["mask"] = _address(ring), len(ring) - 1
        elif request == at.POLL:
            self._poll()
        else:
            planned = list(self._kernel.plan.inputs.values())[subject]
            distribution = planned.tilt if request == at.TILT_HAZARD else planned.distribution
            assert distribution is not None
            formula = inverse_hazard if request == at.INVERSE else hazard
            run["argument"] = formula(distribution, float(run["argument"]))
