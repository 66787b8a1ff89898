"""A parameter: its value, its limits and what a table says of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from hivlib.errors import InputError, located, require_known
from hivlib.model.expressions import constant


@dataclass(frozen=True)
class Parameter:
    """`bounds` are the possible values; `range` holds the plausible ones, for uncertainty.

    Without stated bounds a parameter is non-negative, unless its value or range is negative.
    """

    value: float
    description: str = ""
    unit: str = ""
    source: str = ""
    assumed: bool = False
    range: tuple[float, float] | None = None
    bounds: tuple[float, float] = (0.0, math.inf)

    def __post_init__(self) -> None:
        low, high = self.bounds
        if not low <= self.value <= high:
            raise InputError(
                f"{self.value:g} is impossible: the value must lie in [{low:g}, {high:g}]. "
                "Change it, or widen the parameter's bounds in the model file."
            )
        if self.range and not low <= self.range[0] < self.range[1] <= high:
            raise InputError(f"the range must lie within the bounds [{low:g}, {high:g}].")


def read_parameter(entry: Any) -> Parameter:
    """A parameter from a number, a constant expression or a table."""
    if isinstance(entry, Parameter):
        return entry
    table = dict(entry) if isinstance(entry, Mapping) else {"value": entry}
    for key in table:
        require_known(key, (field.name for field in fields(Parameter)), "key")
    if "value" not in table:
        raise InputError("the value is missing. Add value = ... to its table.")
    table["value"] = constant(table["value"])
    for key in table.keys() & {"description", "unit", "source"}:
        table[key] = str(table[key])
    if not isinstance(table.get("assumed", False), bool):
        raise InputError("assumed must be true or false, without quotes.")
    for key in table.keys() & {"range", "bounds"}:
        with located(key):
            table[key] = read_interval(table[key], unbounded=key == "bounds")
    if min(table["value"], *table.get("range", [0])) < 0:
        table.setdefault("bounds", (-math.inf, math.inf))
    return Parameter(**table)


def read_interval(pair: Any, unbounded: bool = False) -> tuple[float, float]:
    if isinstance(pair, str | Mapping) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError("write two numbers with decimal points, as in [0.1, 0.5].")
    low, high = (x if unbounded and x in (-math.inf, math.inf) else constant(x) for x in pair)
    if not low < high:
        raise InputError(f"[{low:g}, {high:g}] is empty. Put the smaller number first.")
    return low, high
