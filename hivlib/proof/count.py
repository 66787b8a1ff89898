"""All equilibria of a rational model, exactly, and the polynomial that gives the endemic ones."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import sympy as sp

from hivlib.algebra.budget import TooMuchWork, within
from hivlib.algebra.elimination import MAX_WORK, Elimination, has_one_sign, positive_solutions
from hivlib.algebra.forms import is_longer, upright
from hivlib.algebra.rational import Field, factor
from hivlib.model.expressions import symbols_in
from hivlib.model.flows import forces, totals
from hivlib.proof.certificates import State
from hivlib.proof.system import ExactSystem, steady_equations, variables
from hivlib.tolerances import EQUAL

MAX_FACES = 2000
SHORT = 120  # operations in a polynomial that is still worth reading in the parameters
MAX_PARAMETERS = 25  # with more, it never is


def endemic_states(system: ExactSystem) -> list[State]:
    """Every non-negative equilibrium with infection. Raises `TooMuchWork` if it cannot be sure."""
    found: list[State] = []
    for count, present in enumerate(_faces(system, (), ())):
        if count > MAX_FACES:
            raise TooMuchWork
        if set(present) & set(system.infected):
            found += states_on_face(system, present)
    return sorted(found, key=lambda x: sum(float(x[i]) for i in system.infected))


@lru_cache(maxsize=256)
def states_on_face(system: ExactSystem, present: tuple[int, ...]) -> list[State]:
    """The equilibria at which exactly these compartments are occupied."""
    absent = {i: 0 for i in range(system.size) if i not in present}
    gaps = [system.quotient(w.slack(system.x)) for w in system.laws]
    try:
        rates = [system.substitute(rate, absent) for rate in (*gaps, *system.rates)]
    except ZeroDivisionError:  # the model has no meaning on this face
        return []
    denominators = [rate.below for rate in rates]
    solutions = positive_solutions(
        steady_equations(rates, present), denominators, present, system.size
    )
    states = (tuple(values[: system.size]) for values in solutions)
    return [state for state in states if system.is_equilibrium(state)]


def _faces(
    system: ExactSystem, present: tuple[int, ...], absent: tuple[int, ...]
) -> Iterator[tuple[int, ...]]:
    """The sets of occupied compartments, but for those in which an empty one is sure to fill."""
    for i in absent:
        inflow = system.rates[i].above.subs(dict.fromkeys(absent, 0))
        undecided = variables(inflow) - set(present)
        if has_one_sign(inflow) and not inflow.subs(dict.fromkeys(undecided, 0)).is_zero():
            return
    following = len(present) + len(absent)
    if following == system.size:
        yield present
    else:
        yield from _faces(system, (*present, following), absent)
        yield from _faces(system, present, (*absent, following))


def endemic_polynomial(
    system: ExactSystem, states: Sequence[State]
) -> tuple[sp.Poly | None, sp.Poly | None]:
    """What is left when all else is eliminated, in the parameters if that is short, and in numbers.

    Its variable is the force of infection if the model names one, and else an infected compartment.
    It is for equilibria with every compartment occupied. It is shown, and no proof rests on it.
    """
    model, named = system.model, sorted(forces(system.model) - totals(system.model))
    named = [name for name in named if len(named) == 1] or [model.infected[0]]
    unknown, meaning = sp.Symbol(named[0]), model.expression(named[0])
    inside = [dict(zip(system.symbols, map(float, x), strict=True)) for x in states if all(x)]
    roots = [float(system.at_values(meaning).xreplace(state)) for state in inside]
    equations = [*_laws(system), *system.formulas, unknown - meaning]
    attempts = [list(map(system.at_values, equations))]
    if len(set().union(*map(symbols_in, equations))) - system.size <= MAX_PARAMETERS:
        attempts.insert(0, equations)
    for attempt in attempts:
        factors = within(math.inf, partial(_eliminants, system, attempt, unknown)) or []
        # Elimination can bring in factors that belong to no equilibrium.
        needed = [f for f in factors if any(_vanishes(system, f, unknown, x) for x in roots)]
        complete = all(any(_vanishes(system, f, unknown, x) for f in needed) for x in roots)
        general = sp.Poly(sp.Mul(*(needed or factors)), unknown).all_coeffs()
        numeric = sp.Poly(list(map(system.at_values, general)), unknown)
        if complete and numeric.degree() > 0:
            is_short = attempt is equations and not is_longer(sp.Tuple(*general), 3 * SHORT)
            written = (
                within(math.inf, partial(_written, system, general, unknown, numeric.LC()))
                if is_short
                else None
            )
            return written, numeric.monic()
    return None, None


def _written(
    system: ExactSystem, coefficients: list[sp.Expr], x: sp.Symbol, leading: sp.Expr
) -> sp.Poly | None:
    """With its coefficients factorised and the first one positive, if it is short then."""
    signed = (factor(c * sp.sign(leading)) for c in coefficients)
    tidy = [upright(c, system.at_values) for c in signed]
    return None if is_longer(sp.Tuple(*tidy), SHORT) else sp.Poly(tidy, x, domain="EX")


def _laws(system: ExactSystem) -> list[sp.Expr]:
    return [system.field.expression(w.slack(system.x)) for w in system.laws]


def _eliminants(system: ExactSystem, equations: list[sp.Expr], unknown: sp.Symbol) -> list[sp.Expr]:
    unknowns = list(dict.fromkeys([unknown, *system.symbols]))
    field, rows = Field(equations, first=unknowns), range(len(unknowns))
    if any(symbols_in(x) & set(unknowns) for x in field.variables[len(unknowns) :]):
        return []
    rates = [field.quotient(f) for f in equations]
    elimination = Elimination(last=0, generic=True, work=MAX_WORK // 10)
    ends = elimination.ends(steady_equations(rates, rows), [rate.below for rate in rates], rows)
    found = dict.fromkeys(field.expression(p) for end in ends for p in end.equations)
    return [f for f in found if f.has(unknown)]


def _vanishes(system: ExactSystem, polynomial: sp.Expr, x: sp.Symbol, root: float) -> bool:
    terms = [
        system.at_values(term).xreplace({x: sp.Float(root)})
        for term in sp.Add.make_args(polynomial)
    ]
    return bool(abs(sum(terms)) <= EQUAL * sum(map(abs, terms)))
