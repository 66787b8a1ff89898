"""Is a printed formula the same as a derived one?"""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from hivlib.analysis.algebra import value_of
from hivlib.analysis.budget import BUDGET, within
from hivlib.analysis.disease_free import locate
from hivlib.analysis.formula import r0_formula
from hivlib.analysis.threshold import r0, r0_columns
from hivlib.display import Shown, table
from hivlib.errors import InputError, UndeterminedError
from hivlib.model.core import Model
from hivlib.model.expressions import symbols_in
from hivlib.model.numeric import Array

TRIALS = 40


@dataclass(frozen=True, repr=False)
class Comparison:
    """`printed` and `derived` are the two values: at the model's parameters, or at those in
    `counterexample` if the formulas differ only elsewhere. `difference` is printed minus derived,
    where algebra gave it in time; agreement without it rests on random parameter sets alone.
    """

    agrees: bool
    printed: float
    derived: float
    difference: sp.Expr | None
    counterexample: dict[str, float]
    note: str = ""

    def _shown(self) -> Shown:
        rows = {"the formulas agree": self.agrees, "printed": self.printed, "derived": self.derived}
        extra: dict[str, object] = {
            "at": ", ".join(f"{k} = {v:g}" for k, v in self.counterexample.items())
        }
        extra |= {"printed − derived": self.difference, "note": self.note}
        return table(rows | {key: x for key, x in extra.items() if x is not None and x != ""}, 7)

    def __repr__(self) -> str:
        return self._shown().text

    def _repr_html_(self) -> str:
        return self._shown().rich


def check_r0(model: Model, printed: str | None = None, budget: float = BUDGET) -> Comparison:
    """Compare a formula (by default the model's `printed_r0`) with the model's R0.

    A compartment's name in the formula means its disease-free value.
    """
    text = printed or model.printed_r0
    if text is None:
        raise InputError('there is no formula to check. Set printed_r0 = "..." in the model file.')
    r0(model)
    formula, p = model.expression(text), _trials(model)[1]
    ours, theirs = r0_columns(model, p), value_of(model, formula, locate(model).at(p), p)
    derived = (
        r0_formula(model, budget) if symbols_in(formula).isdisjoint(model._system.states) else None
    )
    difference = derived and _difference(formula - derived.expression, budget)
    result = _judge(model, theirs, ours, p, difference)
    usable = ~np.isnan(ours)
    if not result.agrees and np.allclose(theirs[usable], ours[usable] ** 2, 1e-9, 0):
        note = (
            "The printed formula is the square of R0: another convention with the same threshold."
        )
        return replace(result, note=note)
    return result


def compare(model: Model, printed: sp.Expr, derived: sp.Expr, budget: float = BUDGET) -> Comparison:
    """Compare two formulas in the model's parameters and compartments."""
    x, p = _trials(model)
    values = [value_of(model, formula, x, p) for formula in (printed, derived)]
    result = _judge(model, values[0], values[1], p, _difference(printed - derived, budget))
    used = symbols_in(printed) | symbols_in(derived)
    state = {
        s.name: value for s, value in zip(model._system.states, x[:, 0], strict=True) if s in used
    }
    kept = {name: value for name, value in result.counterexample.items() if sp.Symbol(name) in used}
    return replace(result, counterexample=kept | ({} if result.agrees else state))


def _trials(model: Model) -> tuple[Array, Array]:
    """A state, and the model's parameters followed by random changes of all or of one of them."""
    random, p = np.random.default_rng(0), model._p[:, None]
    factors = random.uniform(0.6, 1.4, (len(p), TRIALS + len(p)))
    changed = np.vectorize(lambda x: float(f"{x:.3g}"), otypes=[float])(
        np.where(p, p, 0.1) * factors
    )
    singly = np.where(np.eye(len(p), dtype=bool), changed[:, TRIALS:], p)
    bounds = np.array([parameter.bounds for parameter in model.parameters.values()]).reshape(-1, 2)
    trials = np.hstack([p, singly, changed[:, :TRIALS]]).clip(bounds[:, :1], bounds[:, 1:])
    return random.uniform(0.1, 0.9, (len(model.compartments), 1)).round(2), trials


def _difference(gap: sp.Expr, budget: float) -> sp.Expr | None:
    def simplified() -> sp.Expr | None:
        above, below = sp.fraction(sp.together(gap))
        above = sp.expand(above)
        return sp.factor(above / below) if len(sp.Add.make_args(above)) <= 40 else None

    difference = within(budget, simplified)
    return None if difference is None or sp.count_ops(difference) > 80 else difference


def _judge(
    model: Model, printed: Array, derived: Array, p: Array, difference: sp.Expr | None
) -> Comparison:
    usable = np.isfinite(derived)
    if usable.sum() < 2 and difference != 0:
        raise UndeterminedError("the derived formula has no value at other parameter values.")
    apart = np.flatnonzero(usable & ~np.isclose(printed, derived, 1e-9, 0))
    if difference == 0 or not apart.size:
        proof = difference if difference == 0 else None
        return Comparison(True, float(printed[0]), float(derived[0]), proof, {})
    i = apart[0]
    moved = {
        name: float(x)
        for name, x in zip(model.values, p[:, i], strict=True)
        if x != model.values[name]
    }
    return Comparison(False, float(printed[i]), float(derived[i]), difference, moved)
