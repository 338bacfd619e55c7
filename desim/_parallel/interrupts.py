"""Ends running code early: the main thread on Ctrl-C, and other threads when their job is over.

SimPy turns whatever a process raises into a failed event, and Python drops what a finaliser
raises. So an interrupt is remembered, and raised again until it gets through.
"""

import _thread
import ctypes
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

_REPEAT_SECONDS = 0.2
#: A second Ctrl-C this much later is obeyed wherever it lands.
_INSISTENT_SECONDS = 2.0
#: An exception from outside could leave these unusable for the next job.
_FRAGILE = {"importlib", "numba", "llvmlite", "threading", "logging"}


def _silence_dropped_interrupts() -> Callable[[], None]:
    """Keeps Python from printing an interrupt that lands in a finaliser. Gives the undoing."""
    previous = sys.unraisablehook

    def hook(dropped: Any) -> None:
        if not issubclass(dropped.exc_type, KeyboardInterrupt):
            previous(dropped)

    def undo() -> None:
        if sys.unraisablehook is hook:
            sys.unraisablehook = previous

    sys.unraisablehook = hook
    return undo


class _CtrlC(threading.local):
    """Only the main thread's state ever records a Ctrl-C."""

    def __init__(self) -> None:
        self._depth = 0
        self._allowed = [True]  # In a list, so that the repeating thread can see it.
        self._pressed: list[float] = []
        self._undo: Callable[[], None] = lambda: None

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Takes over SIGINT, unless the program has its own handler."""
        takes_over = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        self._depth += 1
        try:
            if takes_over:
                signal.signal(signal.SIGINT, self._handle)
            yield
            self.check()
        finally:
            self._depth -= 1
            if takes_over:
                self._hand_back()

    def _hand_back(self) -> None:
        self._pressed.clear()
        self._undo()
        if signal.getsignal(signal.SIGINT) == self._handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _after_fork(self) -> None:
        self._hand_back()
        self._depth, self._allowed = 0, [True]

    def _handle(self, *_: object) -> None:
        if not self._pressed:
            self._pressed = [time.monotonic()]
            self._undo = _silence_dropped_interrupts()
            _thread.start_new_thread(_repeat, (self._pressed, self._allowed))
        if self._allowed[0] or time.monotonic() > self._pressed[0] + _INSISTENT_SECONDS:
            raise KeyboardInterrupt

    def check(self) -> None:
        if self._pressed:
            raise KeyboardInterrupt

    def settle(self) -> None:
        """Marks a Ctrl-C as dealt with, unless an enclosing study has yet to see it."""
        if self._depth <= 1:
            self._pressed.clear()
            self._undo()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keeps Ctrl-C for later, so that it cannot tear book-keeping apart."""
        before, self._allowed[0] = self._allowed[0], False
        try:
            yield
        finally:
            self._allowed[0] = before

    def during(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Calls `function` with Ctrl-C allowed. What it gives after swallowing one is void."""
        allowed, before = self._allowed, self._allowed[0]
        try:
            allowed[0] = True
            self.check()
            return function(*arguments)
        finally:
            allowed[0] = before
            if not isinstance(sys.exception(), KeyboardInterrupt):
                self.check()


def _repeat(pressed: list[float], allowed: list[bool]) -> None:
    while pressed:
        time.sleep(_REPEAT_SECONDS)
        if pressed and allowed[0]:
            _thread.interrupt_main()


ctrl_c = _CtrlC()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=ctrl_c._after_fork)


def interrupt_threads(threads: set[int], within: CodeType) -> None:
    """Raises `KeyboardInterrupt` in each thread, while it runs `within`, until `threads` is empty.

    A kernel meets it when it next polls Python. Tasks about to end anyway are given time to.
    """
    time.sleep(_REPEAT_SECONDS)
    if not threads:
        return
    undo = _silence_dropped_interrupts()
    while threads:
        for thread in threads.copy():
            if _can_interrupt(thread, within):
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )
        time.sleep(_REPEAT_SECONDS / 2)
    undo()


def _can_interrupt(thread: int, within: CodeType) -> bool:
    top = sys._current_frames().get(thread)
    for frame, _ in traceback.walk_stack(top) if top else ():
        if frame.f_code is within:
            return True
        if str(frame.f_globals.get("__name__")).partition(".")[0] in _FRAGILE:
            break
    return False
