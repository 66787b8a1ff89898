"""Checks of Safiel, Massawe and Makinde (2012)."""

from typing import Any

import numpy as np
import sympy as sp

from hivlib.analysis.bifurcation.centre_manifold import bifurcation
from hivlib.analysis.equilibria.endemic import endemic_equilibria
from hivlib.analysis.stability.linear import jacobian
from hivlib.analysis.stability.routh_hurwitz import characteristic_polynomial
from hivlib.analysis.threshold.number import r0
from hivlib.analysis.threshold.sensitivity import sensitivity_formula
from hivlib.analysis.uncertainty.sampling import latin_hypercube
from hivlib.formats.loading import load
from hivlib.model.core import Model
from hivlib.model.samples import parameter_ranges
from hivlib.papers.evidence import check_threshold, check_trend, derived_r0, rest_state
from hivlib.papers.ledger import Ledger, listing, matches
from hivlib.simulation.single import simulate
from hivlib.tolerances import EQUAL, NEARLY_EQUAL

HORIZON = 30
TEN_DIGITS = 1e-8  # agreement with Table 1, allowing for the rounding of its last digits
NEARBY = 1e-3  # of a proportion printed to four places: ten units of the last place
SWEEPS: dict[str, list[dict[str, list[float]]]] = {  # ours: the paper's legends are lost
    "screening": [{"theta": [0, 0.3, 0.6, 0.99]}],
    "treatment": [{"gamma1": [0, 0.3, 0.6, 0.99], "gamma2": [0, 0.03, 0.06, 0.1]}],
    "contact": [{"beta2": [0, 0.15, 0.3, 0.5]}, {"beta3": [0, 0.1, 0.2, 0.4]}],
    "progression": [
        {"delta1": [0.1, 0.2, 0.4], "delta2": [0.005, 0.01, 0.02], "sigma": [0.0005, 0.001, 0.002]}
    ],
    "death": [{"alpha": [0.25, 0.5, 1, 2]}],
    "recruitment": [{"lambda": [0.3, 0.5, 0.7]}],
}


def check(ledger: Ledger) -> None:
    for part in (_formulation, _reproduction, _indices, _linearisation, _endemic, _global, _runs):
        part(ledger)
    for key, sweeps in SWEEPS.items():
        check_trend(ledger, key, sweeps, HORIZON)


def _formulation(ledger: Ledger) -> None:
    model, counts = ledger.model, load("safiel-counts")
    total, change = counts.expression("N"), sp.expand(sum(counts.rhs))
    same = sp.expand(change - counts.expression(ledger.printed("balance"))) == 0
    ledger.statement("balance", same, str(sp.collect(change, counts.expression("lambda"))))
    shares = dict(zip(counts.ode.states, model.ode.states, strict=True))
    # By the quotient rule, and at N = 1, d(X/N)/dt = dX/dt - X dN/dt.
    derived = [
        (f - x * change).xreplace({total: 1}).xreplace(shares)
        for x, f in zip(shares, counts.rhs, strict=True)
    ]
    on_simplex = {sp.Symbol("s"): model.expression("1 - i1 - i2 - h - a")}
    gaps = [
        sp.expand((a - b).xreplace(on_simplex)) for a, b in zip(derived, model.rhs, strict=True)
    ]
    ledger.statement("normalisation", not any(gaps), f"Derived minus printed: {listing(gaps)}.")
    ledger.formula("disease_free", sp.Matrix(list(rest_state(model).values())))
    growth = counts.evaluate(change, dict.fromkeys(counts.compartments, 0.0) | {"S": 1.0})
    ledger.statement(
        "steady_size", growth == 0, f"Without infection N grows at lambda - mu = {growth:g}."
    )


def _reproduction(ledger: Ledger) -> None:
    model, ours, theirs = ledger.model, derived_r0(ledger.model), ledger.printed("r0")

    def without(*names: str) -> sp.Expr:
        return ours.subs(dict.fromkeys(map(sp.Symbol, names), 0))

    def missing_path(key: str, *names: str) -> str:
        exact = ledger.compare(ledger.printed(key), without("gamma2", *names)).agrees
        return "It is exact for gamma2 = 0: the path from AIDS to treatment is left out." * exact

    def stray_factor(key: str, *names: str) -> str:
        unit = {sp.Symbol("sigma"): 1 - sp.Symbol("lambda")}
        exact = ledger.compare(ledger.printed(key).subs(unit), without(*names)).agrees
        return "It is exact once each factor (sigma + lambda) is removed." * exact

    ledger.formula("r0", ours, missing_path("r0"))
    ledger.formula("r1", without("beta3"), stray_factor("r1", "beta3"))
    ledger.formula("r2", without("beta2", "beta3"), stray_factor("r2", "beta2", "beta3"))
    ledger.formula("r3", without("gamma1", "gamma2"))
    ledger.formula("r4", without("theta"), missing_path("r4", "theta"))
    for key, order in (("order_behaviour", ("r2", "r1", "r0")), ("order_care", ("r0", "r3", "r4"))):
        values = [model.evaluate(ledger.printed(name)) for name in order]
        ledger.statement(
            key, np.all(np.diff(values) > 0), f"The printed formulas give {listing(values, 7)}."
        )
    routes = ledger.parse(ledger.settings["routes"])
    parts = [model.evaluate(route) for route in routes]
    holds = ledger.compare(sum(routes), theirs).agrees and np.all(np.diff(parts) < 0)
    ledger.statement(
        "route_order", holds, f"{listing(parts)}, against Re = {model.evaluate(theirs):.4g}."
    )
    check_threshold(ledger, "threshold", theirs, "beta1")
    best = r0(model.with_parameters(ledger.settings["high_coverage"]))
    within_a_year = r0(model.with_parameters(ledger.settings["high_coverage"], theta=-np.log(0.01)))
    evidence = (
        f"R0 is still {best:.5g}. If 99% are screened within a year, it is {within_a_year:.3g}."
    )
    ledger.statement("elimination", best < 1, evidence)


def _indices(ledger: Ledger) -> None:
    model, formula = ledger.model, ledger.printed("r0")
    ours = {
        name: model.evaluate(sensitivity_formula(formula, name))
        for name in ledger.printed("index").index
    }
    for name, value in ours.items():
        mixed = ours["theta"] * model.values[name] / model.values["theta"]
        slip = np.isclose(mixed, ledger.printed(f"index.{name}"), rtol=TEN_DIGITS, atol=0)
        cause = f"The printed number equals (dRe/dtheta)*{name}/Re = {mixed:.10f}."
        ledger.number(f"index.{name}", value, cause * bool(slip))
    ranked = sorted(ours, key=lambda name: -abs(ours[name]))
    theirs = list(ledger.printed("index").index)
    ledger.statement("ranking", ranked == theirs, f"By size: {', '.join(ranked)}.")
    raising = [name for name in ours if ours[name] > 0]
    ledger.statement(
        "signs",
        (raising, ranked[0], ranked[-1])
        == (ledger.claims["signs"]["rises"], theirs[0], theirs[-1]),
        f"Positive: {', '.join(raising)}. Largest: {ranked[0]}; smallest: {ranked[-1]}.",
    )


def _linearisation(ledger: Ledger) -> None:
    matrix = jacobian(ledger.model, rest_state(ledger.model))
    ledger.formula("jacobian", matrix)
    cubic = characteristic_polynomial(matrix[1:4, 1:4]).all_coeffs()[1:]
    ledger.formula("cubic", sp.Matrix(cubic))
    root = ledger.parse(ledger.settings["second_root"])
    left = sp.factor((matrix[1:, 1:] - root * sp.eye(4)).det(method="berkowitz"))
    ledger.statement(
        "factorisation",
        left == 0,
        f"At eta = {root} the infected block's polynomial is {ledger.model.evaluate(left):.4g}.",
        "It vanishes for gamma2 = 0." * (left.subs(sp.Symbol("gamma2"), 0) == 0),
    )


def _endemic(ledger: Ledger) -> None:
    model, expression = ledger.model, ledger.model.expression
    s, i1, i2, h, a = model.ode.states
    # As in the paper, a* is treated as known wherever it sets the dilution rate.
    frozen = sp.Dummy()
    rates = [
        sp.expand(f + expression("alpha") * (frozen - a) * x)
        for f, x in zip(model.rhs, model.ode.states, strict=True)
    ]
    (solution,) = sp.linsolve([rates[0] + rates[1], *rates[2:]], [s, i2, h, a])
    ledger.formula("relations", sp.Matrix([sp.factor(x) for x in solution]).xreplace({frozen: a}))
    state = endemic_equilibria(model)[0].state
    value = model.evaluate(ledger.parse(ledger.settings["equation_17"]), state)
    ledger.statement(
        "i1_star",
        np.isclose(value, state["i1"]),
        f"At the true a* it gives {value:.6g}; i1* is {state['i1']:.6g}.",
    )
    slipped = model.replace(
        equations={
            **model.equations,
            "h": model.equations["h"] + " - 2*gamma2*a",
            "a": model.equations["a"] + " + (gamma2 - gamma1)*a",
        }
    )
    other = simulate(slipped, 200, 2).iloc[-1]
    for name in model.compartments:
        explained = matches(ledger.claims[f"endemic.{name}"]["number"], other[name])
        cause = (
            f"With -gamma2*a in dh/dt and gamma1 for gamma2 in da/dt it is {other[name]:.4f}"
            + (": a likely cause, not a proven one." if explained else ", closer but not equal.")
        )
        closer = abs(other[name] - ledger.printed(f"endemic.{name}")) < NEARBY
        ledger.number(f"endemic.{name}", state[name], cause * bool(closer))
    samples = latin_hypercube(model, 20, parameter_ranges(model, 0.9))
    variants = [model.with_parameters(row) for row in samples.to_dict("records")]
    fitting = [[e.stable for e in endemic_equilibria(x)] == [True] * (r0(x) > 1) for x in variants]
    ledger.statement(
        "unique", all(fitting), f"True for {sum(fitting)} of {len(fitting)} random parameter sets."
    )
    crossing = bifurcation(model.with_parameters(ledger.settings["figure_2"]))
    ledger.statement(
        "forward", crossing.direction == "forward", f"a = {crossing.a:.4g}, b = {crossing.b:.4g}."
    )


def _global(ledger: Ledger) -> None:
    model = ledger.model
    star = np.array(list(endemic_equilibria(model)[0].state.values()))
    x = np.random.default_rng(0).dirichlet(np.ones(5), 20_000).T
    term = ledger.settings["lyapunov_term"]
    one = Model({"x": "0", "x_star": "0"})
    lowest = one.evaluate(term, {"x": x, "x_star": star[:, None]}).sum(axis=0).min()
    slope = sp.together(sp.diff(one.expression(term), one.expression("x")))
    ledger.statement(
        "lyapunov", lowest >= 0, f"V falls to {lowest:.3g}; each term has the slope {slope}."
    )
    counts = []
    for variant in (model, model.with_parameters(ledger.settings["figure_2"])):
        star = np.array(list(endemic_equilibria(variant)[0].state.values()))
        change = ((1 - star[:, None] / x) * model.ode.f(0.0, x, variant.ode.p)).sum(axis=0)
        counts.append(np.sum(change > 0))
    ledger.statement(
        "global",
        not any(counts),
        f"Of {x.shape[1]} random states, (19) is positive at {counts[0]} for set (21) and at "
        f"{counts[1]} for the values of Figure 2.",
    )
    low = model.with_parameters(beta1=0.2)
    left = max(
        simulate(low.with_initial(_start(model, point)), 200, 2).iloc[-1, 1:].sum()
        for point in x.T[:20]
    )
    ledger.statement(
        "disease_free_global",
        left > EQUAL,
        f"At beta1 = 0.2 (R0 = {r0(low):.3g}) infection "
        f"{'persists' if left > EQUAL else 'dies out'} from 20 random starts.",
    )


def _runs(ledger: Ledger) -> None:
    model, starts = ledger.model, ledger.settings["starts"]
    sums = np.sum(starts, axis=1)
    ledger.statement("start_sums", np.allclose(sums, 1), f"They sum to {listing(sums)}.")
    star = list(endemic_equilibria(model)[0].state.values())
    ends = [simulate(model.with_initial(_start(model, x)), 100, 2).iloc[-1] for x in starts]
    reached = sum(np.allclose(end, star, atol=NEARLY_EQUAL) for end in ends)
    ledger.statement(
        "convergence",
        reached == len(starts),
        f"{reached} of {len(starts)} are within {NEARLY_EQUAL:g} of E* at t = 100.",
    )
    path = simulate(model, HORIZON, 301)
    first, peak, last = path.iloc[0], path.max(), path.iloc[-1]
    holds = (
        last["s"] < first["s"]
        and peak["i1"] > max(first["i1"], last["i1"])
        and last["a"] < peak["a"]
    )
    course = "; ".join(f"{x}: {listing([first[x], peak[x], last[x]])}" for x in ("s", "i1", "a"))
    ledger.statement("time_course", holds, f"Start, peak and end are {course}.")


def _start(model: Model, point: Any) -> dict[str, float]:
    return dict(zip(model.compartments, point, strict=True))
