"""The errors that hivlib raises. Each message names the cause and the fix."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

MAX_MISTAKES = 50  # in one message


class HivlibError(Exception):
    """Base of every error that is the input's doing rather than a bug."""


class InputError(HivlibError, ValueError):
    """A file, name or value cannot be used as given."""


class UndeterminedError(HivlibError):
    """The input is valid, but the question has no answer for it."""


class SimulationError(HivlibError):
    """The equations could not be integrated to the stated accuracy."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names nearest to `name`, or lists them."""
    names = list(known)
    near = [other for other in names if other.casefold() == name.casefold()]
    near = near or difflib.get_close_matches(name, names, n=3)
    if near:
        return "Did you mean " + " or ".join(repr(other) for other in near) + "?"
    return f"Known: {', '.join(names[:30]) or 'none'}{', ...' if len(names) > 30 else ''}."


def require_known(name: str, known: Iterable[str], kind: str) -> str:
    """`name` if it is among `known`; otherwise an error with suggestions."""
    names = list(known)
    if not isinstance(name, str):
        raise InputError(f"give the {kind} by its name, as text, not as {type(name).__name__}.")
    if name not in names:
        raise InputError(f"unknown {kind} {name!r}. {suggest(name, names)}")
    return name


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any hivlib error raised inside."""
    try:
        yield
    except HivlibError as error:
        raise type(error)(f"{place}: {error}") from None


def together(mistakes: Sequence[str]) -> str:
    """One message for several mistakes, with a line for each."""
    distinct = list(dict.fromkeys(mistakes))
    if len(distinct) == 1:
        return distinct[0]
    lines = "".join(f"\n  {mistake}" for mistake in distinct[:MAX_MISTAKES])
    more = f"\n  and {len(distinct) - MAX_MISTAKES} more." * (len(distinct) > MAX_MISTAKES)
    return f"{len(distinct)} mistakes:{lines}{more}"
