"""Computations that the checks of several papers share."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from hivlib.analysis.bifurcation.critical import critical_value
from hivlib.analysis.equilibria.closed_form import disease_free_form
from hivlib.analysis.equilibria.disease_free import disease_free
from hivlib.analysis.threshold.formula import r0_formula
from hivlib.errors import UndeterminedError
from hivlib.model.core import Model
from hivlib.papers.ledger import Ledger, listing
from hivlib.simulation.single import simulate
from hivlib.tolerances import EQUAL

EXTINCT = 1e-12  # a smaller value at the end of a run would be drawn as zero in any figure


def derived_r0(model: Model) -> sp.Expr:
    formula = r0_formula(model, budget=math.inf)
    if formula is None:
        raise UndeterminedError(f"{model.name} has no closed form of R0 to compare with.")
    return formula.expression


def rest_state(model: Model) -> dict[str, sp.Expr]:
    """The symbolic disease-free state, by name."""
    return {state.name: value for state, value in (disease_free_form(model) or {}).items()}


def check_positivity(ledger: Ledger, key: str) -> None:
    """No compartment can turn negative if its rate is non-negative whenever it is empty."""
    model, lowest = ledger.model, np.inf
    states = np.random.default_rng(0).lognormal(0, 3, (len(model.compartments), 200))
    for i in range(len(states)):
        face = states * (np.arange(len(states)) != i)[:, None]
        lowest = min(lowest, model.ode.f(0.0, face, model.ode.p)[i].min())
    ledger.statement(
        key,
        lowest >= 0,
        f"An empty compartment {'never loses' if lowest >= 0 else 'can lose'} anyone, at 200 "
        "random states on each face of the orthant.",
    )


def check_threshold(ledger: Ledger, key: str, formula: sp.Expr, parameter: str) -> None:
    """Does a printed R0 cross 1 where the disease-free state loses its stability?"""
    model = ledger.model
    ours = critical_value(model, parameter) or model.values[parameter]

    def excess(value: float) -> float:
        return float(model.with_parameters({parameter: value}).evaluate(formula)) - 1

    theirs = brentq(excess, ours / 100, min(ours * 100, model.parameters[parameter].bounds[1]))
    if np.isclose(theirs, ours, rtol=EQUAL):
        ledger.statement(
            key, True, f"Stability changes at {parameter} = {ours:.6g}, where it is 1."
        )
        return
    between = (ours + theirs) / 2
    growth = disease_free(model.with_parameters({parameter: between})).growth_rate
    ledger.statement(
        key,
        (excess(between) < 0) == (growth < 0),
        f"At {parameter} = {between:.6g} the printed formula gives {excess(between) + 1:.5g}, and "
        f"infection grows at rate {growth:.3g}.",
    )


def check_trend(
    ledger: Ledger, key: str, sweeps: Sequence[Mapping[str, Sequence[float]]], until: float
) -> None:
    """The claim's `rises` and `falls` lists, at time `until`, along each sweep of parameters."""
    row, holds, seen = ledger.claims[key], True, []
    for sweep in sweeps:
        settings = (
            dict(zip(sweep, values, strict=True)) for values in zip(*sweep.values(), strict=True)
        )
        ends = [simulate(ledger.model.with_parameters(x), until, 2).iloc[-1] for x in settings]
        parts = []
        for sign, names in ((1, row.get("rises", [])), (-1, row.get("falls", []))):
            for name in names:
                values = [0.0 if end[name] < EXTINCT else end[name] for end in ends]
                holds &= bool(np.all(sign * np.diff(values) > 0))
                parts.append(f"{name} = {listing(values)}")
        varied = " and ".join(f"{name} = {listing(values)}" for name, values in sweep.items())
        seen.append(f"For {varied}, at t = {until:g}: {'; '.join(parts)}.")
    ledger.statement(key, holds, " ".join(seen))
