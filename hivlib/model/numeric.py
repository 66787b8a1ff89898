"""SymPy expressions as NumPy functions of (t, state, parameters).

`sympy.lambdify` walks each expression as a tree, which is slow for the Jacobian of a large model.
Here each distinct subexpression is visited once. The generated code holds only names made here
and floats, never a user's text. The functions accept complex input, so that a derivative to
machine precision is one evaluation away (the complex step).
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from hivlib.model.expressions import TIME

Array = np.ndarray[Any, Any]
COMPLEX_STEP = 1e-40

_NUMPY = {
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "Max": lambda *values: reduce(np.maximum, values),
    "Min": lambda *values: reduce(np.minimum, values),
    "Heaviside": lambda x, _: np.heaviside(np.real(x), 1.0),
}


class Compiled:
    """An array of expressions. Trailing axes of the state and parameters are batch axes."""

    def __init__(
        self,
        expressions: Sequence[sp.Expr],
        states: Sequence[sp.Symbol],
        parameters: Sequence[sp.Symbol],
        shape: tuple[int, ...] | None = None,
    ) -> None:
        self.shape = (len(expressions),) if shape is None else shape
        self._size = len(expressions)
        self._filled = np.flatnonzero([expression != 0 for expression in expressions])
        self._function = _compile(
            [expressions[i] for i in self._filled.tolist()], states, parameters
        )

    def __call__(self, t: Any, x: Array, p: Array) -> Array:
        with np.errstate(all="ignore"):
            if x.ndim == p.ndim == 1 and np.ndim(t) == 0:
                return self.single(t, x, p)
            batch = np.broadcast_shapes(np.shape(t), x.shape[1:], p.shape[1:])
            out = np.zeros((self._size, *batch), np.result_type(x, p, float))
            for i, value in zip(self._filled, self._function(np.float64(t), x, p), strict=True):
                out[i] = value
        return out.reshape(self.shape + batch)

    def single(self, t: float, x: Array, p: Array) -> Array:
        """One point, with none of the overhead of a batch: what a solver calls."""
        out = np.zeros(self._size, complex if "c" in (x.dtype.kind, p.dtype.kind) else float)
        out[self._filled] = self._function(np.float64(t), x, p)
        return out.reshape(self.shape)


def _compile(
    expressions: Sequence[sp.Expr], states: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]
) -> Callable[..., list[Any]]:
    inputs = {x: f"x[{i}]" for i, x in enumerate(states)}
    inputs |= {p: f"p[{i}]" for i, p in enumerate(parameters)} | {TIME: "t"}
    names: dict[sp.Expr, str] = {}
    lines = ["def function(t, x, p):"]

    def name_of(node: sp.Expr) -> str:
        if node.is_Atom and node.is_number:
            return f"({float(node) if node.is_extended_real else np.nan!r})"
        if node not in names:
            code = inputs[node] if node.is_Symbol else code_of(node)
            names[node] = f"v{len(names)}"
            lines.append(f"    {names[node]} = {code}")
        return names[node]

    def code_of(node: sp.Expr) -> str:
        parts = [name_of(argument) for argument in node.args]
        if node.is_Add or node.is_Mul:
            operator = " + " if node.is_Add else " * "
            runs = (operator.join(parts[i : i + 50]) for i in range(0, len(parts), 50))
            return operator.join(f"({run})" for run in runs)  # long chains overflow the compiler
        if node.is_Pow:
            return f"1 / {parts[0]}" if node.exp == -1 else " ** ".join(parts)
        return f"{node.func.__name__}({', '.join(parts)})"

    results = [name_of(expression) for expression in expressions]
    namespace: dict[str, Any] = {**_NUMPY, "nan": np.nan, "inf": np.inf}
    exec("\n".join([*lines, f"    return [{', '.join(results)}]"]), namespace)
    return namespace["function"]


def nudged(p: Array) -> Array:
    """One column per parameter, each with a relative imaginary step on that parameter.

    For an analytic g, `g(nudged(p)).imag / COMPLEX_STEP` is p ∂g/∂p for every p at once.
    """
    return p[:, None] + 1j * COMPLEX_STEP * np.diag(p)
