"""Checks of Bashiru, Fasoranbaku, Adebimpe and Ojuronbe."""

import math

import numpy as np
import sympy as sp

from hivlib.analysis.equilibria.closed_form import closed_form
from hivlib.analysis.equilibria.endemic import endemic_equilibria
from hivlib.analysis.stability.linear import jacobian
from hivlib.analysis.stability.routh_hurwitz import characteristic_polynomial, routh_hurwitz
from hivlib.analysis.threshold.number import r0
from hivlib.errors import UndeterminedError
from hivlib.model.core import Model
from hivlib.papers.evidence import (
    check_positivity,
    check_threshold,
    check_trend,
    derived_r0,
    rest_state,
)
from hivlib.papers.ledger import Ledger, listing
from hivlib.simulation.single import simulate

HORIZON = 50


def check(ledger: Ledger) -> None:
    for part in (_population, _disease_free, _endemic, _quartic, _figures):
        part(ledger)


def _with_sum(model: Model) -> Model:
    """The other reading: N is the sum of the compartments."""
    parameters = {name: x for name, x in model.parameters.items() if name != "N"}
    return model.replace(parameters=parameters, definitions={"N": " + ".join(model.compartments)})


def _population(ledger: Ledger) -> None:
    model, settings = ledger.model, ledger.settings
    change = model.evaluate(sp.expand(sum(model.rhs)), model.start)
    ledger.statement(
        "constant_N", change == 0, f"At the start the sum changes by {change:.4g} million a year."
    )
    sizes = settings["populations"]
    values = [r0(model.with_parameters(N=size)) for size in sizes]
    ledger.statement(
        "one_population",
        len(set(sizes)) == 1,
        f"N = {listing(sizes, 6)} give R0 = {listing(values, 7)}.",
    )
    for key in ("survival", "recruitment"):
        ledger.number(key, model.evaluate(ledger.claims[key]["from"]))
    unused = [name for name in settings["table_1"] if sp.Symbol(name) not in model.rhs.free_symbols]
    ledger.statement("used", not unused, f"In no equation: {', '.join(unused) or 'none'}.")
    check_positivity(ledger, "positivity")
    slopes = [
        model.evaluate(sp.expand(sum(model.rhs)).diff(x), model.start) for x in model.ode.states
    ]
    ledger.statement(
        "bounded", max(slopes) < 0, f"dN/dt is psi plus the compartments times {listing(slopes)}."
    )
    ledger.formula("partials", jacobian(model))


def _disease_free(ledger: Ledger) -> None:
    model, rest = ledger.model, rest_state(ledger.model)
    ledger.formula("r0", derived_r0(model))
    ledger.formula("r0_sum", derived_r0(_with_sum(model)))
    ledger.formula("disease_free", sp.Matrix(list(rest.values())))
    matrix = jacobian(model, rest)
    ledger.formula("jacobian", matrix)
    roots = characteristic_polynomial(sp.diag(*ledger.parse(ledger.settings["eigenvalues"])))
    actual = characteristic_polynomial(matrix)
    same = not any(
        sp.expand(a - b) for a, b in zip(roots.all_coeffs(), actual.all_coeffs(), strict=True)
    )
    ledger.statement(
        "spectrum", same, f"They are {'' if same else 'not '}the roots of det(J - xI)."
    )
    check_threshold(ledger, "threshold", ledger.printed("r0"), "beta")
    for key, reading in (("below_one", model), ("below_one_sum", _with_sum(model))):
        ledger.statement(key, r0(reading) < 1, f"R0 = {r0(reading):.7g}.")
    prevented = r0(model.with_parameters(gamma=0))
    ledger.statement(
        "prevention",
        prevented < 1,
        f"With no infected births R0 goes from {r0(model):.5g} to {prevented:.5g}.",
    )


def _endemic(ledger: Ledger) -> None:
    model = ledger.model
    (equilibrium,) = endemic_equilibria(model)
    chain = closed_form(model, equilibrium, budget=math.inf)
    if chain is None:
        raise UndeterminedError("the endemic equilibrium has no closed form to compare with.")
    ours: dict[sp.Symbol, sp.Expr] = {}
    for name, formula in chain.items():
        ours[sp.Symbol(name)] = formula.xreplace(ours)
    factor = model.expression("u*N*(u + sigma1 + sigma2)")
    for key, name in [*((f"endemic.{x}", x) for x in model.compartments), ("equation_20", "T")]:
        derived = ours[sp.Symbol(name)]
        ratio = sp.factor(derived / ledger.printed(key) / factor**2)
        cause = f"Moving {factor} from its denominator to its numerator makes it exact."
        ledger.formula(key, derived, cause * (ratio == 1))
    ledger.statement(
        "stable", equilibrium.stable, f"Its growth rate is {equilibrium.growth_rate:.4g}."
    )
    values = [
        model.evaluate(ledger.printed(f"quartic.a{i}"), equilibrium.state) for i in range(1, 5)
    ]
    ledger.statement(
        "conditions_met",
        (min(values) > 0) == equilibrium.stable,
        f"At E* the printed a1 to a4 are {listing(values)}.",
    )


def _quartic(ledger: Ledger) -> None:
    matrix = jacobian(ledger.model)
    ledger.formula("jacobian_endemic", matrix)
    coefficients = characteristic_polynomial(matrix).all_coeffs()[1:]
    for i, sign in enumerate(ledger.settings["quartic_signs"], 1):
        ledger.formula(f"quartic.a{i}", sp.factor(sign * coefficients[i - 1]))
    letters = Model({"x": "0"}, {f"a{i}": 1 for i in range(1, 5)})
    ours = routh_hurwitz(sp.Poly([1, *letters.ode.parameters], sp.Dummy()))
    for key, derived in (("hurwitz_2", ours[1]), ("hurwitz_3", ours[2])):
        ledger.statement(
            key, sp.expand(letters.expression(ledger.printed(key)) - derived) == 0, str(derived)
        )


def _figures(ledger: Ledger) -> None:
    for key in ("births", "treatment"):
        check_trend(ledger, key, [ledger.settings[f"{key}_sweep"]], HORIZON)
    runs = [
        simulate(ledger.model.with_parameters(sigma2=x), HORIZON)["T"]
        for x in ledger.settings["treatment_sweep"]["sigma2"]
    ]
    steady = all(np.all(np.diff(run) > 0) for run in runs)
    peaks = listing(float(run.idxmax()) for run in runs)
    ledger.statement("treated_grow", steady, f"Over {HORIZON} years T is highest at t = {peaks}.")
