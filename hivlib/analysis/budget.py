"""A time limit for algebra, which SymPy does not offer."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

BUDGET = 2.0  # seconds for one closed form
MAX_OPERATIONS = 400  # a longer formula is of no use to a reader


class _OutOfTime(BaseException):
    """Not an Exception, so that no `except Exception` inside SymPy swallows it."""


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of `work`, or None if it takes longer. Unlike a signal, this works in any
    thread and on Windows."""
    if seconds <= 0:
        return None
    thread = ctypes.c_ulong(threading.get_ident())
    finished, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        wait = seconds
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_OutOfTime))
            wait = 0.5  # again, in case a destructor absorbed it

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with lock:
                finished.set()
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, None)
    except _OutOfTime:
        finished.set()
        return None
