"""A natural size for each compartment, from the equations alone."""

import numpy as np
import sympy as sp

from hivlib.analysis.equilibria.balance import split
from hivlib.model.compiled import Array
from hivlib.model.expressions import subexpressions, symbols_in
from hivlib.model.ode import ODE

STEPS = 30
MAX_STEP = 20.0  # e-folds
ROUGHLY = 0.5  # e-folds to which the sizes are wanted
FLAT = 1e-6  # a direction in which the terms change this little, relatively, sets no size


def natural_sizes(ode: ODE) -> Array:
    """The state at which the terms of each equation and denominator are most nearly of one size.

    It follows any change of units, and owes nothing to the model's starting values.
    """
    states = frozenset(ode.states)
    powers = (part for f in ode.rhs for part in subexpressions(f) if part.is_Pow)
    denominators = dict.fromkeys(x.base for x in powers if symbols_in(x.base) & states)
    sums = [split(f, states) for f in (*ode.rhs, *filter(lambda x: x.is_Add, denominators))]
    terms: tuple[sp.Expr, ...] = tuple(term for parts in sums for term in parts)
    owners = np.repeat(np.eye(len(sums)), list(map(len, sums)), axis=1)
    values, slopes = ode.compiled(terms), ode.compiled(terms, ode.states)
    x = np.ones(len(states))
    for _ in range(STEPS):
        sizes = values(0.0, x, ode.p)
        with np.errstate(all="ignore"):
            exponents = slopes(0.0, x, ode.p) * x / sizes[:, None]
            rows = np.column_stack([exponents, np.log(np.abs(sizes))])
        usable = np.isfinite(rows).all(axis=1)
        rows, members = rows[usable], owners[:, usable]
        means = members @ rows / members.sum(axis=1, keepdims=True).clip(1)
        rows -= members.T @ means
        step = np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=FLAT)[0]
        x *= np.exp(step.clip(-MAX_STEP, MAX_STEP))
        if np.abs(step).max() < ROUGHLY:
            break
    return x
