"""Normalised forward sensitivity indices, (p / y) ∂y/∂p (Chitnis, Hyman and Cushing, 2008)."""

import numpy as np
import pandas as pd
import scipy.linalg
import sympy as sp

from hivlib.analysis.disease_free import locate, moving
from hivlib.analysis.equilibria import anchor_of
from hivlib.analysis.stability import Equilibrium
from hivlib.analysis.steady import Steady
from hivlib.analysis.threshold import linearise, r0
from hivlib.errors import UndeterminedError, require_known
from hivlib.model.core import Model
from hivlib.model.expressions import derivative
from hivlib.model.numeric import COMPLEX_STEP, nudged


def sensitivity(model: Model) -> pd.DataFrame:
    """Each parameter's `value` and the `index` of R0, largest first. No closed form is needed.

    The index is NaN where R0 has no derivative, as when two strains tie.
    """
    number = r0(model)
    if number == 0:
        raise UndeterminedError("R0 is 0, so it has no relative change. Raise a transmission rate.")
    found, p = locate(model), nudged(model._p)
    f, v = linearise(model, found.x, model._p)
    df, dv = (m.imag / COMPLEX_STEP for m in linearise(model, found.at(p), p))
    # R0 is the largest eigenvalue of V⁻¹F; perturb it with its left and right eigenvectors.
    values, left, right = scipy.linalg.eig(np.linalg.solve(v, f), left=True)
    leading = np.abs(values - number) < 1e-9 * number
    left, right = left[:, leading].conj().T, right[:, leading]
    indices = np.full(len(model.parameters), np.nan)
    if np.linalg.cond(left @ right) < 1e12 and np.isfinite(df).any():
        dual = np.linalg.solve(left @ right, left) @ np.linalg.inv(v)
        changes = np.einsum("ai,ijp,jb->pab", dual, df / number - dv, right).real
        first = changes[:, :1, :1]
        smooth = np.all(np.abs(changes - first * np.eye(len(dual))) < 1e-8, axis=(1, 2))
        indices[smooth] = first[smooth, 0, 0]
    indices[np.abs(indices) < 1e-13] = 0
    table = pd.DataFrame(
        {"value": model._p, "index": indices}, pd.Index(model.values, name="parameter")
    )
    return table.sort_values("index", key=lambda x: -x.abs().round(10), kind="stable")


def sensitivity_formula(formula: sp.Expr, parameter: str) -> sp.Expr:
    """The index of any formula with respect to the parameter of that name."""
    symbols = {symbol.name: symbol for symbol in formula.free_symbols}
    p = symbols[require_known(parameter, sorted(symbols), "parameter of this formula")]
    return sp.factor(sp.together(p * derivative(formula, p)) / sp.together(formula))


def equilibrium_sensitivity(model: Model, equilibrium: Equilibrium) -> pd.DataFrame:
    """The index of each compartment's equilibrium value (columns) for each parameter (rows)."""
    steady, p = Steady(model, moving(model)), nudged(model._p)
    x = np.nan_to_num(list(equilibrium.state.values()))
    if not steady.is_root(x, model._p, 1e-6):
        raise UndeterminedError("this is not an equilibrium of this model. Use equilibria(model).")
    if equilibrium.stable is None:
        raise UndeterminedError("the equilibrium is at a bifurcation. Move a parameter off it.")
    anchor = anchor_of(model, p) if len(steady.laws) else x
    forcing = steady.residual(np.outer(x, np.ones(len(p))), p, anchor).imag / COMPLEX_STEP
    changes = -np.linalg.solve(steady.jacobian(x, model._p), forcing)
    indices = changes.T / np.where(x[steady.free] > 0, x[steady.free], np.nan)
    return pd.DataFrame(
        np.where(np.abs(indices) < 1e-11, 0, indices),
        pd.Index(model.parameters, name="parameter"),
        pd.Index([model.compartments[i] for i in steady.free], name="compartment"),
    )
