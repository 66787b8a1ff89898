"""What happens at R0 = 1, from the flow on the centre manifold."""

from dataclasses import dataclass

import numpy as np

from hivlib.analysis.bifurcation.critical import critical_value, default_parameter
from hivlib.analysis.equilibria.disease_free import locate
from hivlib.analysis.equilibria.reduction import Reduction, reduction_of
from hivlib.analysis.threshold.sensitivity import eigenvectors
from hivlib.display import Result, Shown, table
from hivlib.errors import UndeterminedError
from hivlib.model.compiled import COMPLEX_STEP, Array
from hivlib.model.core import Model
from hivlib.model.samples import parameter_columns
from hivlib.tolerances import EQUAL


@dataclass(frozen=True, repr=False)
class Bifurcation(Result):
    """Castillo-Chavez and Song's (2004) coefficients at R0 = 1.

    The right null vector w has infected entries that sum to 1, and v·w = 1. `direction` is
    "backward" if a > 0 (endemic states exist for R0 < 1), "forward" if a < 0, and None if a = 0.
    """

    parameter: str
    critical_value: float
    a: float
    b: float
    direction: str | None

    def shown(self) -> Shown:
        return table({key.replace("_", " "): value for key, value in vars(self).items()})


def bifurcation(model: Model, parameter: str | None = None) -> Bifurcation:
    """The bifurcation at R0 = 1 as `parameter` varies (by default the model's own choice)."""
    name = model.ode.parameter_name(parameter or default_parameter(model))
    value = critical_value(model, name)
    if value is None:
        raise UndeterminedError(
            f"no possible value of {name} gives R0 = 1. Vary another parameter."
        )
    p = parameter_columns(model, {name: [value]})
    found, space = locate(model), reduction_of(model).whole
    x = found.at(p)[:, 0]
    w, v = _null_vectors(reduction_of(model), x, p[:, 0])
    along = np.zeros(len(x))
    along[space.free] = w
    # The infected equations carry all of v, so only their second derivatives count.
    ill = space.infected
    curvature = _slope(space.full_jacobian(x + 1j * COMPLEX_STEP * along, p[:, 0])[ill])
    nearer = space.full_jacobian(x + 1j * COMPLEX_STEP**2 * along, p[:, 0])[ill]
    change = (_slope(nearer) / COMPLEX_STEP - curvature) @ w
    if not np.all(np.abs(change) <= _noise(curvature, w)):
        raise UndeterminedError(
            "the equations have no second derivative at the disease-free state, so a and b do not "
            "exist. continuation(model) shows which way the endemic branch turns."
        )
    shifted = p + 1j * COMPLEX_STEP * (np.array(list(model.parameters)) == name)[:, None]
    drift = _slope(space.full_jacobian(found.at(shifted), shifted)[ill, :, 0])
    a, b = float(v @ curvature @ w), float(v @ drift @ w)
    direction = "backward" if a > 0 else "forward"
    return Bifurcation(name, value, a, b, direction if abs(a) > v @ _noise(curvature, w) else None)


def _slope(nudged: Array) -> Array:
    return nudged.imag / COMPLEX_STEP


def _noise(curvature: Array, w: Array) -> Array:
    """How much of `curvature @ w` may be round-off."""
    return EQUAL * np.abs(curvature) @ np.abs(w)


def _null_vectors(reduction: Reduction, x: Array, p: Array) -> tuple[Array, Array]:
    """The Jacobian's right null vector, and the infected part of its left one."""
    space = reduction.whole
    ill, matrix = space.infected, space.jacobian(x, p)
    block = matrix[np.ix_(ill, ill)]
    values = np.linalg.eigvals(block)
    left, right = eigenvectors(block, values.real.max(), EQUAL * np.abs(values).max())
    if len(left) != 1 or len(reduction.uninfected.laws) > len(reduction.conserving.laws):
        raise UndeterminedError(
            "the zero eigenvalue at R0 = 1 is not simple (as in an epidemic without births, or "
            "when strains tie), so no single endemic branch meets the disease-free state."
        )
    w, v = np.zeros(len(ill)), np.abs(left[0])
    w[ill] = np.abs(right[:, 0]) / np.abs(right).sum()
    forcing = -matrix[np.ix_(~ill, ill)] @ w[ill]
    w[~ill] = np.linalg.solve(matrix[np.ix_(~ill, ~ill)], forcing)
    return w, v / (v @ w[ill])
