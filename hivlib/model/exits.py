"""One symbol for the sum of the rates at which a compartment is left, as papers write it."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence

import sympy as sp

from hivlib.model.expressions import symbols_in


def unused_series(
    names: Collection[str], letters: str = "kDQXYZ", first: int = 1
) -> Iterator[sp.Symbol]:
    """k1, k2, ..., or the same with the first letter that the model leaves free."""
    taken = {name.replace("_", "").rstrip("0123456789") for name in names}
    prefix = next((letter for letter in letters if letter not in taken), f"{letters[0]}_extra_")
    return (sp.Symbol(f"{prefix}{i}") for i in itertools.count(first))


def with_exit_rates(
    states: Sequence[sp.Symbol],
    rates: Sequence[sp.Expr],
    letter: Callable[[sp.Expr], sp.Symbol | None],
) -> list[sp.Expr]:
    """The rates, in which each sum of exit rates is the symbol that `letter` gives it, if any."""
    grouped = []
    for x, f in zip(states, rates, strict=True):
        exits = [term for term in sp.Add.make_args(f) if symbols_in(term / x).isdisjoint(states)]
        total = sp.expand(-sp.Add(*exits) / x)
        symbol = letter(total) if total.is_Add else None
        grouped.append(f if symbol is None else f - sp.Add(*exits) - symbol * x)
    return grouped
