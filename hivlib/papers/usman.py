"""Checks of Usman et al. (2016). Sule et al. (2015) print much of the same, and share them."""

import math

import numpy as np
import sympy as sp
from scipy.integrate import cumulative_trapezoid

from hivlib.analysis.threshold.next_generation import next_generation
from hivlib.analysis.threshold.number import r0
from hivlib.analysis.threshold.sensitivity import sensitivity
from hivlib.papers.evidence import check_positivity, check_threshold, derived_r0, rest_state
from hivlib.papers.ledger import Ledger, listing, matches
from hivlib.simulation.single import simulate

QUADRATURE = 1e-2  # allowed for the trapezoid rule in the exponent of the lower bound


def check(ledger: Ledger) -> None:
    check_shared(ledger)
    matrices = next_generation(ledger.model, math.inf)
    ledger.formula("F", matrices.F[:2, :2])
    ledger.formula("V", matrices.V[:2, :2].xreplace(matrices.exit_rates))
    ledger.formula("V_inverse", matrices.V_inverse[:2, :2].xreplace(matrices.exit_rates))
    _indices(ledger, "equation_14")


def check_shared(ledger: Ledger) -> None:
    for part in (_region, _reproduction, _ranking, _figures):
        part(ledger)
    _indices(ledger, "index")


def _region(ledger: Ledger) -> None:
    model, rest = ledger.model, rest_state(ledger.model)
    edge = dict.fromkeys(model.compartments, 0.0) | {"I1": model.evaluate(rest["S"])}
    change = model.evaluate(sp.expand(sum(model.rhs)), edge)
    ledger.statement(
        "invariant", change <= 0, f"On the boundary, at I1 = Q0/mu, dN/dt = {change:.4g}."
    )
    matrix, inflow = (ledger.parse(ledger.settings[key]) for key in ("metzler", "inflow"))
    gaps = sp.expand(matrix * sp.Matrix(model.ode.states) + inflow - model.rhs)
    ledger.statement(
        "metzler_form", gaps.is_zero_matrix, f"M(X)X + F minus the system is ({listing(gaps)})."
    )
    inside = dict.fromkeys(model.compartments, 1.0)
    lowest = min(model.evaluate(x, inside) for x in matrix - sp.diag(*matrix.diagonal()))
    ledger.statement("metzler_signs", lowest >= 0, f"The smallest such entry is {lowest:g}.")
    check_positivity(ledger, "positivity")
    path = simulate(model, 1, 2001)
    loss = model.evaluate("beta1*c1*I1 + beta2*c2*I2 + mu", path)
    bound = path["S"].iloc[0] * np.exp(-cumulative_trapezoid(loss, path.index, initial=0))
    holds = np.all(path["S"] >= bound * (1 - QUADRATURE))
    ledger.statement(
        "lower_bound",
        holds,
        f"S {'stays' if holds else 'does not stay'} above it in the first year.",
    )
    ledger.formula("disease_free", sp.Matrix(list(rest.values())))


def _reproduction(ledger: Ledger) -> None:
    model, theirs, ours = ledger.model, ledger.printed("r0"), derived_r0(ledger.model)
    signed = theirs.xreplace({model.expression("mu - kappa"): model.expression("mu + kappa")})
    cause = "With (mu + kappa) for (mu - kappa) the two are identical."
    ledger.formula("r0", ours, cause * ledger.compare(signed, ours).agrees)
    check_threshold(ledger, "threshold", theirs, "Q0")


def _indices(ledger: Ledger, table: str) -> None:
    ours = sensitivity(ledger.model)["index"]
    for name in ledger.printed(table).index:
        written, value, cause = ledger.claims[f"{table}.{name}"]["number"], ours[name], ""
        wrong = sum(a != b for a, b in zip(written.lstrip("+"), f"{value:.4f}", strict=False))
        if wrong == 1:
            cause = f"It differs from {value:.4f} in one digit."
        elif matches(written.rstrip("0"), value):
            cause = "It is the computed value rounded to fewer digits, with a zero added."
        ledger.number(f"{table}.{name}", value, cause)


def _ranking(ledger: Ledger) -> None:
    model, theirs = ledger.model, list(ledger.printed("index").index)
    sizes = (
        sensitivity(model)["index"][theirs]
        .abs()
        .round(9)
        .sort_values(ascending=False, kind="stable")
    )
    ranked = list(sizes.index)
    ledger.statement("first", ranked[0] == theirs[0], f"{ranked[0]} leads, then {ranked[1]}.")
    ledger.statement("order", ranked == theirs, f"By size: {', '.join(ranked)}.")
    ledger.statement(
        "last", ranked[-1] == theirs[-1], f"{ranked[-1]} is the last of those in the table."
    )
    for name in ledger.printed("ten_percent").index:
        raised = model.with_parameters({name: 1.1 * model.values[name]})
        ledger.number(f"ten_percent.{name}", 100 * (r0(raised) / r0(model) - 1))
    for name in ledger.printed("meaning").index:
        acts_on = {x.name for f in model.rhs for x in f.diff(sp.Symbol(name)).free_symbols}
        stages = sorted(acts_on & {"I1", "I2"})
        ledger.statement(f"meaning.{name}", stages == ["I1"], f"It acts on {', '.join(stages)}.")
    share = 1 - model.values["epsilon"]
    ledger.statement("newborn", share > 0.5, f"The infected share of their children is {share:g}.")


def _figures(ledger: Ledger) -> None:
    model, start = ledger.model, ledger.settings["start"]
    infected = simulate(model.with_initial(start), 10)[list(model.infected)].to_numpy().max()
    ledger.statement("epidemic", infected > 0, f"The number infected never exceeds {infected:g}.")
    total, limit = sum(start.values()), model.evaluate(rest_state(model)["S"])
    ledger.statement(
        "start_in_region", total <= limit, f"N(0) = {total:g}, against Q0/mu = {limit:g}."
    )
    for key in ("figure_1", "figure_2"):
        row = ledger.claims[key]
        path = simulate(model, row["until"], 51)[[*row["rises"], *row.get("falls", [])]]
        steps = path.diff().iloc[1:]
        holds = (steps[row["rises"]] > 0).all(axis=None) and (steps[row.get("falls", [])] < 0).all(
            axis=None
        )
        course = "; ".join(
            f"{x} from {path[x].iloc[0]:.4g} to {path[x].iloc[-1]:.4g}" for x in path
        )
        ledger.statement(key, holds, f"Up to t = {row['until']:g}: {course}.")
