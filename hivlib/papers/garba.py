"""Checks of Garba, Ibrahim, Danbaba and Yusuf (2016), on the model as printed."""

import math

import numpy as np
import sympy as sp

from hivlib.analysis.equilibria.disease_free import disease_free
from hivlib.analysis.equilibria.endemic import list_endemic
from hivlib.analysis.stability.linear import jacobian
from hivlib.analysis.threshold.next_generation import next_generation
from hivlib.analysis.threshold.number import r0_conditions
from hivlib.model.core import Model
from hivlib.model.flows import flows
from hivlib.papers.evidence import check_positivity, rest_state
from hivlib.papers.ledger import Ledger, listing


def check(ledger: Ledger) -> None:
    rows = [ledger.model.with_parameters(row) for row in ledger.settings["table_3"]]
    _formulation(ledger)
    _algebra(ledger)
    _table(ledger, rows)
    _stability(ledger, rows)


def _formulation(ledger: Ledger) -> None:
    model, values = ledger.model, ledger.model.values
    ledger.formula("abbreviated", model.rhs)
    lost = sp.Add(*(flow.rate for flow in flows(model) if flow.leak))
    ledger.statement(
        "conservation", lost == 0, f"People leave I_u and arrive nowhere at the rate {lost}."
    )
    rate = model.evaluate("m*(1 - pi)")
    ledger.statement(
        "immigration", rate >= 0, f"With pi = {values['pi']:g}, m*(1 - pi) = {rate:.4g}."
    )
    ledger.statement(
        "fraction", values["delta"] <= 1, f"Table 2 gives delta = {values['delta']:g}."
    )
    rates = [values[name] for name in ("alpha", "gamma1", "gamma2")]
    ledger.statement("progression", np.all(np.diff(rates) < 0), f"Table 2 gives {listing(rates)}.")
    used = sp.Symbol("omega") in model.rhs.free_symbols
    ledger.statement("failure", used, f"omega is in {'an' if used else 'no'} equation.")
    smooth = all(f.is_polynomial(*model.ode.states) for f in model.rhs)
    ledger.statement(
        "uniqueness", smooth, f"The rates are {'' if smooth else 'not '}polynomials in the state."
    )
    check_positivity(ledger, "positivity")


def _algebra(ledger: Ledger) -> None:
    model, rest = ledger.model, rest_state(ledger.model)
    matrices = next_generation(model, math.inf)
    ledger.formula("disease_free", sp.Matrix(list(rest.values())))
    ledger.formula("F", matrices.F)
    ledger.formula("V", matrices.V.xreplace(matrices.exit_rates))
    ledger.formula("r0", matrices.K.trace().xreplace(matrices.exit_rates))
    linear = jacobian(model, rest)[1:, 1:]
    ledger.formula("A", linear)
    remainder = linear * sp.Matrix(model.ode.states[1:]) - model.rhs[1:, :]
    ledger.formula("G_hat", remainder.applyfunc(lambda x: sp.factor(sp.expand(x))))
    solution, time = ledger.parse(ledger.settings["solution"]), model.expression("t")
    alone = model.rhs[0].subs(dict.fromkeys(model.ode.states[1:], 0))
    gap = sp.simplify(solution.diff(time) - alone.subs(sp.Symbol("S"), solution))
    ledger.statement("H1", gap == 0, f"Put into dS/dt, it leaves {gap}.")


def _table(ledger: Ledger, rows: list[Model]) -> None:
    formula = ledger.printed("r0")
    values = [row.evaluate(formula) for row in rows]
    growth = [disease_free(row).growth_rate for row in rows]
    remarks = list(ledger.printed("remark"))
    for i, (value, rate, remark) in enumerate(zip(values, growth, remarks, strict=True), 1):
        ledger.number(f"table.{i}", value)
        ledger.statement(
            f"remark.{i}", (rate < 0) == (remark == "Stable"), f"Growth rate {rate:.5g}."
        )
    fitting = sum(
        (value < 1) == (remark == "Stable") for value, remark in zip(values, remarks, strict=True)
    )
    ledger.statement(
        "remarks",
        fitting == len(rows),
        f"They follow the theorem in {fitting} of {len(rows)} rows.",
    )
    valid = sum(all(r0_conditions(row).values()) for row in rows)
    ledger.statement(
        "is_r0", valid == len(rows), f"V is an M-matrix in {valid} of {len(rows)} rows."
    )
    below = [rate for value, rate in zip(values, growth, strict=True) if value < 1]
    for key in ("local", "global"):
        ledger.statement(
            key,
            all(rate < 0 for rate in below),
            f"In the rows with R0 < 1, infection grows at {listing(below)}.",
        )
    more = rows[0].with_parameters(m=0.25)
    before, after = growth[0], disease_free(more).growth_rate
    ledger.statement(
        "migration",
        after < before,
        f"Raising m to 0.25 in row 1 takes the formula from {values[0]:.3g} to "
        f"{more.evaluate(formula):.3g}, and the growth rate from {before:.4g} to {after:.4g}.",
    )
    screened = [rows[0].with_parameters(psi=psi).evaluate(formula) for psi in (0.25, 0.5, 0.75)]
    ledger.statement(
        "screening",
        np.all(np.diff(screened) < 0),
        f"For psi = 0.25, 0.5, 0.75: {listing(screened, 6)}.",
    )


def _stability(ledger: Ledger, rows: list[Model]) -> None:
    for key in ("k2", "k3"):
        margins = [row.evaluate(ledger.parse(ledger.claims[key]["positive"])) for row in rows]
        ledger.statement(key, min(margins) > 0, f"Left minus right, by row: {listing(margins)}.")
    above = [row for row in rows if row.evaluate(ledger.printed("r0")) > 1]
    found = sum([e.stable for e in list_endemic(row)] == [True] for row in above)
    negative = all(row.evaluate(ledger.parse(ledger.claims["k3"]["positive"])) < 0 for row in above)
    ledger.statement(
        "endemic",
        found == len(above),
        f"One exists in {found} of the {len(above)} rows with R0 > 1.",
        "With k3 < v2, dI_s/dt is positive whenever anyone is infected." * negative,
    )
