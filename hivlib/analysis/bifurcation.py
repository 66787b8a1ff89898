"""What happens at R0 = 1, and which parameter values get there."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg
from scipy.optimize import brentq

from hivlib.analysis.disease_free import locate, moving
from hivlib.analysis.infections import infection_column
from hivlib.analysis.sensitivity import sensitivity
from hivlib.analysis.steady import Steady
from hivlib.analysis.threshold import r0, r0_columns
from hivlib.display import table
from hivlib.errors import InputError, UndeterminedError
from hivlib.model.core import Model
from hivlib.model.expressions import symbols_in
from hivlib.model.numeric import COMPLEX_STEP, Array
from hivlib.model.samples import Ranges, checked_ranges, parameter_columns


@dataclass(frozen=True, repr=False)
class Bifurcation:
    """Castillo-Chavez and Song's (2004) coefficients at R0 = 1.

    The right null vector w has infected entries that sum to 1, and v·w = 1. `direction` is
    "backward" if a > 0 (endemic states exist for R0 < 1), "forward" if a < 0, and None if a = 0.
    """

    parameter: str
    critical_value: float
    a: float
    b: float
    direction: str | None

    def __repr__(self) -> str:
        return table(vars(self)).text

    def _repr_html_(self) -> str:
        return table({key.replace("_", " "): value for key, value in vars(self).items()}).rich


def critical_value(model: Model, parameter: str) -> float | None:
    """The possible value of `parameter`, nearest its present one, at which R0 = 1; else None."""
    name = model._parameter(parameter)
    r0(model)
    value, (low, high) = model.values[name], model.parameters[name].bounds
    sizes = (abs(value) or 1.0) * np.concatenate(
        [np.logspace(-12, 12, 193), np.logspace(-1, 1, 81)]
    )
    grid = np.unique(np.clip([*-sizes, 0.0, *sizes], low, high))

    def excess(values: Array) -> Array:
        return r0_columns(model, parameter_columns(model, {name: values})) - 1

    gaps = excess(grid)
    for _ in range(3):  # R0 may cross 1 just before it ceases to exist
        edges = np.flatnonzero(np.isnan(gaps[:-1]) != np.isnan(gaps[1:]))
        grid = np.unique([*grid, *np.linspace(grid[edges], grid[edges + 1], 40).ravel()])
        gaps = excess(grid) if edges.size else gaps
    crossings = np.flatnonzero(gaps[:-1] * gaps[1:] <= 0)
    if not crossings.size:
        return None
    i = min(crossings, key=lambda i: abs(grid[i] + grid[i + 1] - 2 * value))
    return float(brentq(lambda x: excess(np.array([x]))[0], grid[i], grid[i + 1], xtol=1e-300))


def r0_map(model: Model, ranges: Ranges, points: int = 61) -> pd.DataFrame:
    """R0 on a grid: the first parameter along the columns, the second down the rows.

    NaN marks values at which there is no R0.
    """
    limits = checked_ranges(model, ranges)
    if len(limits) != 2:
        raise InputError("a map needs the ranges of exactly two parameters.")
    across, down = (pd.Index(np.linspace(*pair, points), name=x) for x, pair in limits.items())
    grid = dict(zip(limits, (axis.ravel() for axis in np.meshgrid(across, down)), strict=True))
    values = r0_columns(model, parameter_columns(model, grid))
    return pd.DataFrame(values.reshape(points, points), down, across)


def bifurcation(model: Model, parameter: str | None = None) -> Bifurcation:
    """The bifurcation at R0 = 1 as `parameter` varies (by default the model's own choice)."""
    name = model._parameter(parameter or default_parameter(model))
    value = critical_value(model, name)
    if value is None:
        raise UndeterminedError(
            f"no possible value of {name} gives R0 = 1. Vary another parameter."
        )
    steady, found = Steady(model, moving(model)), locate(model)
    p = parameter_columns(model, {name: [value]})
    x = found.at(p)[:, 0]
    w, v = _null_vectors(steady, x, p[:, 0])
    along = np.zeros(len(x))
    along[steady.free] = w
    # The infected equations carry all of v, so only their second derivatives count.
    curvature = steady.jacobian(x + 1j * COMPLEX_STEP * along, p[:, 0]).imag / COMPLEX_STEP
    shifted = p + 1j * COMPLEX_STEP * (np.array(list(model.parameters)) == name)[:, None]
    drift = steady.jacobian(found.at(shifted), shifted)[..., 0].imag / COMPLEX_STEP
    a, b = float(v @ curvature @ w), float(v @ drift @ w)
    resolved = abs(a) > 1e-9 * np.abs(v) @ np.abs(curvature) @ np.abs(w)
    return Bifurcation(
        name, value, a, b, ("backward" if a > 0 else "forward") if resolved else None
    )


def default_parameter(model: Model) -> str:
    """`bifurcation_parameter`, or else the most influential one that can bring R0 to 1.

    Transmission parameters are tried first: those of the new-infection terms that raise R0.
    """
    if model.bifurcation_parameter:
        return model.bifurcation_parameter
    used = {x.name for rate in infection_column(model) for x in symbols_in(rate)}
    indices = sensitivity(model)["index"]
    ranked = list(indices.index[indices.abs() > 0])
    if not ranked:
        raise UndeterminedError("R0 has no index for any parameter. Set bifurcation_parameter.")
    transmission = [name for name in ranked if name in used and indices[name] > 0]
    candidates = dict.fromkeys([*transmission[:4], *ranked[:6]])
    return str(next((x for x in candidates if critical_value(model, x) is not None), ranked[0]))


def _null_vectors(steady: Steady, x: Array, p: Array) -> tuple[Array, Array]:
    """Right and left null vectors of the Jacobian, from its infected and uninfected blocks."""
    matrix = steady.jacobian(x, p)
    ill = np.isin(steady.free, steady.model._infected)
    values, left, right = scipy.linalg.eig(matrix[np.ix_(ill, ill)], left=True)
    order = np.argsort(-values.real)
    w, v = np.zeros((2, len(ill)))
    w[ill], v[ill] = np.abs(right[:, order[0]]), np.abs(left[:, order[0]])
    w /= w.sum()
    repeated = len(values) > 1 and abs(values[order[1]]) < 1e-9 * np.abs(values).max()
    if repeated or len(locate(steady.model).steady.laws) > len(steady.laws):
        raise UndeterminedError(
            "the zero eigenvalue at R0 = 1 is not simple (as in an epidemic without births, or "
            "when strains tie), so no single endemic branch meets the disease-free state."
        )
    forcing = -matrix[np.ix_(~ill, ill)] @ w[ill]
    w[~ill] = np.linalg.solve(matrix[np.ix_(~ill, ~ill)], forcing)
    return w, v / (v @ w)
