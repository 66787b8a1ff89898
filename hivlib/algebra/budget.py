"""Limits on algebra, which can otherwise run for ever.

Nothing is interrupted from outside. Each step of the algebra is bounded in size, and the clock is
read between steps. Only the search for a formula runs under a time limit: never a number, and
never a verdict.
"""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

BUDGET = 2.0  # seconds for one closed form
MAX_OPERATIONS = 400  # a longer formula is of no use to a reader

_deadline = ContextVar("deadline", default=math.inf)


class TooMuchWork(Exception):
    """The algebra has passed its limit of size or of time."""


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of `work`, or None if it passes a limit. `math.inf` leaves only those of size."""
    earlier = _deadline.set(time.monotonic() + seconds)
    try:
        check_time()
        return work()
    except TooMuchWork:
        return None
    finally:
        _deadline.reset(earlier)


def check_time() -> None:
    if time.monotonic() >= _deadline.get():
        raise TooMuchWork
