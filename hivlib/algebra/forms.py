"""Choosing, among equal forms of a formula, the one that a paper would print."""

from collections.abc import Callable
from typing import Any

import sympy as sp

from hivlib.model.expressions import extent


def shortest(*forms: sp.Expr) -> sp.Expr:
    return min(forms, key=lambda form: extent(form)[0])


def is_longer(formula: sp.Expr, operations: float) -> bool:
    """Whether it has more operations than that. A huge formula is judged without walking it."""
    nodes = extent(formula)[0]
    return nodes > operations and (nodes > 10 * operations or sp.count_ops(formula) > operations)


def upright(product: sp.Expr, size: Callable[[sp.Expr], Any]) -> sp.Expr:
    """The product with each bracket turned so that its `size` is positive."""
    parts = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        turn = base.is_Add and power.is_Integer and size(base) < 0
        parts += [(-1) ** power, (-base) ** power] if turn else [base**power]
    return sp.Mul(*parts)
