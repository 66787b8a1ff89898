"""Expressions about a model, which may differentiate and substitute as well as compute."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import sympy as sp

from hivlib.model.expressions import derivative, to_sympy
from hivlib.model.ode import ODE
from hivlib.model.syntax import Node


def read_with(
    tree: Node, names: Mapping[str, sp.Expr], special: Callable[[Node], sp.Expr | None]
) -> sp.Expr:
    """`to_sympy`, except that `special` may give the value of any part."""
    values: dict[str, sp.Expr] = {}

    def bound(node: Node) -> Node:
        value = special(node)
        if value is None:
            return replace(node, children=tuple(map(bound, node.children)))
        name = f"#{len(values)}"  # which no model can have
        values[name] = value
        return Node("name", name)

    return to_sympy(bound(tree), {**names, **values})


def along_solutions(ode: ODE, f: sp.Expr) -> sp.Expr:
    """df/dt, by the chain rule."""
    return sp.Add(*(derivative(f, x) * rate for x, rate in zip(ode.states, ode.rhs, strict=True)))


def characteristic_coefficients(matrix: sp.MatrixBase) -> list[sp.Expr]:
    """Those of det(xI - matrix), from the leading 1 down. Each compound entry stays whole."""
    letters = {entry: sp.Dummy() for entry in matrix if not entry.is_Atom}
    meaning = {letter: entry for entry, letter in letters.items()}
    polynomial = sp.Matrix(matrix).applyfunc(lambda x: letters.get(x, x)).charpoly(sp.Dummy())
    return [a.xreplace(meaning) for a in polynomial.all_coeffs()]


def polynomial_at(coefficients: list[sp.Expr], x: sp.Expr) -> sp.Expr:
    return sp.Add(*(a * x**k for k, a in enumerate(reversed(coefficients))))
