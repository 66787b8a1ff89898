"""Closed forms of equilibria, by elimination that the numerical root guides."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from hivlib.analysis.budget import BUDGET, MAX_OPERATIONS, within
from hivlib.analysis.disease_free import locate, moving
from hivlib.analysis.stability import Equilibrium
from hivlib.analysis.steady import Steady
from hivlib.model.core import Model
from hivlib.model.expressions import extent, symbols_in
from hivlib.model.numeric import Array, Compiled

Solution = dict[sp.Symbol, sp.Expr]


def closed_form(
    model: Model, equilibrium: Equilibrium, budget: float = BUDGET
) -> dict[str, sp.Expr] | None:
    """Formulas for the equilibrium; None without short ones in `budget` seconds.

    As in a paper, each formula may use the compartments that come before it in the result.
    """
    x = np.nan_to_num(list(equilibrium.state.values()))

    def work() -> Solution | None:
        if not x[model._infected].any():
            return disease_free_form(model)
        return _solve(Steady(model, moving(model)), x, {})

    solution = within(budget, work)
    if solution is None or any(sp.count_ops(f) > MAX_OPERATIONS / 3 for f in solution.values()):
        return None
    return {state.name: f for state, f in solution.items()}


def disease_free_form(model: Model) -> Solution | None:
    states = model._system.states
    if model.disease_free:
        return dict(zip(states, model._columns["disease_free"], strict=True))
    found = locate(model)
    held = {x: _exact(found.x[i]) for i, x in enumerate(states) if i not in found.steady.free}
    chain = _solve(found.steady, found.x, held)
    if chain is None:
        return None
    solution: Solution = {}
    for state, f in chain.items():
        written = f.xreplace(solution)
        solution[state] = upright(
            shortest(written, sp.factor(written)), lambda x: value_of(model, x)
        )
    return {state: solution[state] for state in states}


def value_of(
    model: Model, formula: sp.Expr, x: Array | None = None, p: Array | None = None
) -> Array:
    """The formula's value, without filling the model's cache of compiled functions."""
    system = model._system
    state = np.zeros(len(system.states)) if x is None else x
    return Compiled([formula], system.states, system.parameters)(
        0.0, state, model._p if p is None else p
    )[0]


def shortest(*forms: sp.Expr) -> sp.Expr:
    return min(forms, key=lambda form: extent(form)[0])


def upright(product: sp.Expr, size: Callable[[sp.Expr], Any]) -> sp.Expr:
    """The product with each bracket turned so that its `size` is positive, as papers write it."""
    parts = []
    for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(product)):
        turn = base.is_Add and power.is_Integer and size(base) < 0
        parts += [(-1) ** power, (-base) ** power] if turn else [base**power]
    return sp.Mul(*parts)


def _solve(steady: Steady, x: Array, known: Solution) -> Solution | None:
    model = steady.model
    states = [model._system.states[i] for i in steady.free]
    equations = [model._system.rhs[i].xreplace(known) for i in steady.free]
    for law, row in zip(steady.laws, steady.replaced, strict=True):
        weights = list(map(_exact, law))
        total = _total(steady, weights)
        equations[row] = sp.Add(*map(sp.Mul, weights, states)) - total
    # Sums of parameters stand as single symbols while the elimination runs.
    sums = {
        part: sp.Dummy()
        for f in equations
        for part in sp.preorder_traversal(f)
        if part.is_Add and symbols_in(part).isdisjoint(states)
    }
    meaning = {symbol: part for part, symbol in sums.items()}
    solution = _eliminate(model, [f.xreplace(sums) for f in equations], states, x, meaning)
    if solution is None:
        return None
    solution = known | {
        state: upright(_tidied(f, meaning), lambda bracket: value_of(model, bracket, x))
        for state, f in solution.items()
    }
    values = [value_of(model, solution[state], x) for state in states]
    return solution if np.allclose(values, x[steady.free], rtol=1e-6, atol=0) else None


def _total(steady: Steady, weights: Sequence[sp.Expr]) -> sp.Expr:
    """A conserved total in terms of the parameters."""
    model = steady.model
    state = list(model._columns["disease_free" if model.disease_free else "initial"])
    for members, susceptible in locate(model).shares:
        sizes = {i: state[i] if len(susceptible) > 1 else sp.S.One for i in susceptible}
        total = sum(state[i] for i in members)
        for i in members:
            state[i] = total * sizes.get(i, 0) / sum(sizes.values())
    return sp.Add(*(w * state[i] for w, i in zip(weights, steady.free, strict=True)))


def _eliminate(
    model: Model,
    equations: list[sp.Expr],
    unknowns: list[sp.Symbol],
    x: Array,
    meaning: Mapping[sp.Symbol, sp.Expr],
) -> Solution | None:
    """Solve the simplest equation for one unknown, put that into the others, and repeat."""
    if not unknowns:
        return {}

    def at_root(f: sp.Expr) -> float:
        return float(value_of(model, f.xreplace(meaning), x))

    def imbalance(f: sp.Poly) -> float:
        terms = [at_root(sp.Poly({power: c}, *unknowns).as_expr()) for power, c in f.terms()]
        return float(abs(sum(terms)) / (np.abs(terms).sum() or 1))

    # Of each equation keep the factor that vanishes at the numerical root.
    factors = [min(found, key=imbalance) for f in equations if (found := _factors(f, unknowns))]
    choices = sorted(
        (f.degree(u), f.total_degree(), not f.is_homogeneous, len(f.terms()), i, -j)
        for i, f in enumerate(factors)
        for j, u in enumerate(unknowns)
        if f.degree(u) in (1, 2)
    )
    for *_, i, j in choices:
        unknown = unknowns[-j]
        coefficients = sp.Poly(factors[i].as_expr(), unknown).all_coeffs()
        if at_root(coefficients[0]) != 0:
            root = min(_roots(*coefficients), key=lambda r: abs(at_root(r - unknown)))
            remaining = [
                f.as_expr().xreplace({unknown: root}) for f in factors[:i] + factors[i + 1 :]
            ]
            rest = _eliminate(model, remaining, [u for u in unknowns if u != unknown], x, meaning)
            return None if rest is None else rest | {unknown: root}
    return None


def _tidied(f: sp.Expr, meaning: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    if sp.count_ops(f) > MAX_OPERATIONS:
        return f.xreplace(meaning)
    grouped = sp.factor(f).xreplace(meaning)
    parts = (shortest(part, sp.factor(part)) for part in sp.Mul.make_args(grouped))
    return sp.signsimp(sp.Mul(*parts))


def _factors(f: sp.Expr, unknowns: list[sp.Symbol]) -> list[sp.Poly]:
    """The factors of the numerator that hold an unknown; none if it is no polynomial."""
    numerator = sp.numer(sp.together(f))
    if not numerator.is_polynomial(*unknowns):
        return []
    powers, rest = sp.Poly(numerator, *unknowns).terms_gcd()
    parts = [u for u, power in zip(unknowns, powers, strict=True) if power]
    if rest.total_degree() > 2:
        parts += [part for part, _ in sp.factor_list(rest.as_expr())[1]]
    else:
        parts.append(rest.primitive()[1].as_expr())
    return [sp.Poly(part, *unknowns) for part in parts if symbols_in(part) & set(unknowns)]


def _roots(a: sp.Expr, b: sp.Expr, c: sp.Expr | None = None) -> list[sp.Expr]:
    if c is None:
        return [sp.signsimp(-b / a)]
    return [(-b + sign * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]


def _exact(number: float) -> sp.Expr:
    return sp.Rational(repr(float(number)))
