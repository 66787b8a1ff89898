"""R0 as a formula that reads like a paper's: grouped exit rates, one term per route."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy.sparse.csgraph import connected_components
from sympy.polys.matrices import DomainMatrix

from hivlib.analysis.algebra import disease_free_form, shortest, upright, value_of
from hivlib.analysis.budget import BUDGET, MAX_OPERATIONS, within
from hivlib.analysis.infections import infection_column
from hivlib.analysis.threshold import r0
from hivlib.display import Shown, equations
from hivlib.errors import UndeterminedError
from hivlib.model.core import Model
from hivlib.model.expressions import derivative


@dataclass(frozen=True, repr=False)
class NextGeneration:
    """Symbolic F and V over the infected compartments, at the disease-free state.

    Where an entry of V is a sum of rates it is one symbol; `exit_rates` says what each stands for.
    """

    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    exit_rates: Mapping[sp.Symbol, sp.Expr]

    @property
    def V_inverse(self) -> sp.ImmutableMatrix:
        """Entry (i, j) is the time spent in i by an individual who starts in j."""
        letters = {
            x: sp.Dummy() for entry in self.V for x in sp.Mul.make_args(entry) if not x.is_Atom
        }
        plain = DomainMatrix.from_Matrix(self.V.xreplace(letters)).to_field().to_sparse()
        meaning = {letter: x for x, letter in letters.items()}
        dominant = {x: 1000 for x in self.V.xreplace(letters).diagonal() if x.is_Symbol}

        def size(bracket: sp.Expr) -> Any:
            return bracket.subs({x: dominant.get(x, 0.3) for x in bracket.free_symbols})

        inverse = plain.inv().to_Matrix().applyfunc(lambda x: upright(sp.factor(x), size))
        return sp.ImmutableMatrix(inverse.xreplace(meaning))

    @property
    def K(self) -> sp.ImmutableMatrix:
        """The next-generation matrix FV⁻¹."""
        return self.F * self.V_inverse

    def _shown(self) -> Shown:
        return equations({"F": self.F, "V": self.V, **self.exit_rates})

    def __repr__(self) -> str:
        return self._shown().text

    def _repr_latex_(self) -> str:
        return self._shown().rich


@dataclass(frozen=True, repr=False)
class R0Formula:
    """`expression` is R0 in the parameters; `grouped` is the same in terms of `exit_rates`.

    `routes` has a row per term when R0 is a plain sum over routes of infection, else no rows.
    """

    grouped: sp.Expr
    exit_rates: Mapping[sp.Symbol, sp.Expr]
    routes: pd.DataFrame

    @property
    def expression(self) -> sp.Expr:
        return self.grouped.xreplace(self.exit_rates)

    def __repr__(self) -> str:
        return equations({"R_0": self.grouped, **self.exit_rates}).text

    def _repr_latex_(self) -> str:
        return equations({"R_0": self.grouped, **self.exit_rates}).rich


def next_generation(model: Model, budget: float = 5 * BUDGET) -> NextGeneration:
    """F and V as formulas, whether or not they meet the conditions for a threshold."""
    matrices = within(budget, lambda: _matrices(model))
    if matrices is None:
        raise UndeterminedError(
            f"no closed form of the disease-free state was found in {budget:g} s. "
            "Give it in [disease_free], or use the numerical r0(model)."
        )
    return matrices


def r0_formula(model: Model, budget: float = BUDGET) -> R0Formula | None:
    """R0 in closed form, checked against the number; None if none is found in `budget` seconds."""
    number = r0(model)
    formula = within(budget, lambda: _formula(model))
    if formula is None or sp.count_ops(formula.grouped) > MAX_OPERATIONS:
        return None
    return formula if np.isclose(value_of(model, formula.expression), number, 1e-7, 0) else None


def _matrices(model: Model) -> NextGeneration | None:
    state = disease_free_form(model)
    if state is None:
        return None
    system = model._system
    infected = [system.states[i] for i in model._infected]
    empty = {x: value for x, value in state.items() if value == 0}

    def at_rest(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
        terms = sp.Add.make_args(derivative(f, x).xreplace(empty))
        return sp.Add(*(_tidy(model, term.xreplace(state)) for term in terms))

    new = infection_column(model)
    f = sp.ImmutableMatrix([[at_rest(rate, x) for x in infected] for rate in new])
    net = sp.Matrix([[at_rest(system.rhs[i], x) for x in infected] for i in model._infected])
    v = sp.Matrix(f - net)
    for i, j in itertools.product(range(v.rows), repeat=2):
        entry = shortest(v[i, j], sp.expand(v[i, j])) if f[i, j] != 0 else v[i, j]
        v[i, j] = entry if i == j else sp.factor_terms(entry)
    sums = dict.fromkeys(x for x in v.diagonal() if x.is_Add)
    taken = {name.replace("_", "").rstrip("0123456789") for name in system.names}
    prefix = next((letter for letter in "kDQXYZ" if letter not in taken), "exit_rate_")
    symbols = {x: sp.Symbol(f"{prefix}{i}") for i, x in enumerate(sums, 1)}
    for i in range(v.rows):
        v[i, i] = symbols.get(v[i, i], v[i, i])
    return NextGeneration(f, sp.ImmutableMatrix(v), {k: x for x, k in symbols.items()})


def _tidy(model: Model, term: sp.Expr) -> sp.Expr:
    cancelled = sp.factor(term)
    tidy = cancelled if sp.count_ops(cancelled) < sp.count_ops(term) - 1 else term
    return (
        upright(tidy, lambda bracket: value_of(model, bracket))
        if tidy.could_extract_minus_sign()
        else tidy
    )


def _formula(model: Model) -> R0Formula | None:
    matrices = _matrices(model)
    if matrices is None:
        return None
    f, time = matrices.F, matrices.V_inverse
    entered = [i for i in range(f.rows) if any(f[i, :])]

    def routes(i: int, j: int) -> list[tuple[str, sp.Expr]]:
        """What someone who starts in j adds to i, by the compartment from which they do it."""
        return [
            (model.compartments[source], rate * time[k, j])
            for k, source in enumerate(model._infected)
            for rate in sp.Add.make_args(f[i, k])
            if rate * time[k, j] != 0
        ]

    k = sp.Matrix([[sp.Add(*(x for _, x in routes(i, j))) for j in entered] for i in entered])
    # The structure is read off at arbitrary values, so that the formula holds for all of them.
    arbitrary = np.random.default_rng(0).uniform(0.2, 0.4, len(model.parameters))
    numbers = np.array([value_of(model, x.xreplace(matrices.exit_rates), p=arbitrary) for x in k])
    numbers = numbers.reshape(k.shape)
    if not entered or not np.isfinite(numbers).all():
        return None
    count, labels = connected_components(numbers != 0, connection="strong")
    blocks = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    blocks = [block for block in blocks if numbers[np.ix_(block, block)].any()]
    radii = [_radius(k.extract(block, block), numbers[np.ix_(block, block)]) for block in blocks]
    if not radii or any(radius is None for radius in radii):
        return None
    grouped: sp.Expr = sp.Max(*radii, evaluate=False) if len(radii) > 1 else radii[0]
    used = {symbol: x for symbol, x in matrices.exit_rates.items() if grouped.has(symbol)}
    terms = [route for i in entered for route in routes(i, i)] if grouped == k.trace() else []
    return R0Formula(grouped, used, _route_table(model, terms, used))


def _radius(k: sp.Matrix, numbers: Any) -> sp.Expr | None:
    """The spectral radius of an irreducible matrix of rank one or two, or of a single cycle."""
    values = np.abs(np.linalg.eigvals(numbers))
    rank = np.sum(values > 1e-7 * values.max())
    if rank == 1:
        return k.trace()
    if np.count_nonzero(numbers) == k.rows:
        return sp.Mul(*(x for x in k if x != 0)) ** sp.Rational(1, k.rows)
    if rank > 2:
        return None
    pairs = list(itertools.combinations(range(k.rows), 2))
    across = sp.Add(*(k[i, j] * k[j, i] for i, j in pairs))
    if k.trace() == 0:
        return sp.sqrt(across)
    if k.rows == 2:
        spread = (k[0, 0] - k[1, 1]) ** 2
    else:
        spread = k.trace() ** 2 - 4 * sp.Add(*(k[i, i] * k[j, j] for i, j in pairs))
    return sp.Mul(sp.S.Half, k.trace() + sp.sqrt(spread + 4 * across), evaluate=False)


def _route_table(
    model: Model, terms: list[tuple[str, sp.Expr]], exit_rates: Mapping[sp.Symbol, sp.Expr]
) -> pd.DataFrame:
    rows = [(name, x, float(value_of(model, x.xreplace(exit_rates)))) for name, x in terms]
    routes = pd.DataFrame(rows, columns=["compartment", "term", "value"]).set_index("compartment")
    return routes.assign(share=routes["value"] / (routes["value"].sum() or np.nan))
