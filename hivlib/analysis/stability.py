"""Equilibria as results, and local stability: Jacobian, polynomial, Routh-Hurwitz."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from hivlib.display import table
from hivlib.errors import UndeterminedError, require_known
from hivlib.model.core import Model
from hivlib.model.expressions import derivative
from hivlib.model.numeric import Array


@dataclass(frozen=True)
class Equilibrium:
    """A steady state. A compartment that only counts has no steady value and is NaN.

    `eigenvalues` leave out the zeros that belong to conserved totals and to counters.
    """

    state: Mapping[str, float]
    eigenvalues: tuple[complex, ...]
    notes: tuple[str, ...] = ()

    @property
    def growth_rate(self) -> float:
        """The largest real part of an eigenvalue."""
        return max((value.real for value in self.eigenvalues), default=0.0)

    @property
    def stable(self) -> bool | None:
        """None when the growth rate is zero to round-off, so that linearisation cannot tell."""
        size = max(map(abs, self.eigenvalues), default=0.0)
        return None if abs(self.growth_rate) <= 1e-13 * max(size, 1e-3) else self.growth_rate < 0

    def _repr_html_(self) -> str:
        return table(equilibrium_table({"equilibrium": self})).rich

    def __repr__(self) -> str:
        return table(equilibrium_table({"equilibrium": self})).text


def make_equilibrium(
    model: Model, x: Array, matrix: Array, notes: Sequence[str] = ()
) -> Equilibrium:
    if not np.isfinite(matrix).all():
        raise UndeterminedError(
            "the equations have no finite derivative at an equilibrium, so its stability is "
            "undetermined. Look for a root, a power below 1 or a division by an empty compartment."
        )
    values = sorted(map(complex, np.linalg.eigvals(matrix)), key=lambda z: (-z.real, -z.imag))
    state = MappingProxyType(dict(zip(model.compartments, x.tolist(), strict=True)))
    return Equilibrium(state, tuple(values), tuple(notes))


def equilibrium_table(named: Mapping[str, Equilibrium]) -> pd.DataFrame:
    """Equilibria side by side, with their stability."""
    columns = {
        name: {**e.state, "growth rate": e.growth_rate, "is stable": e.stable}
        for name, e in named.items()
    }
    return pd.DataFrame(columns, dtype=object).rename_axis("compartment")


def jacobian(model: Model, at: Mapping[str, Any] | None = None) -> sp.ImmutableMatrix:
    """The symbolic Jacobian, with the compartments in `at` replaced by their values."""
    system = model._system
    matrix = sp.ImmutableMatrix([[derivative(f, x) for x in system.states] for f in system.rhs])
    state = {
        sp.Symbol(require_known(name, model.compartments, "compartment")): sp.sympify(
            x, strict=True
        )
        for name, x in (at or {}).items()
    }
    return matrix.xreplace(state)


def characteristic_polynomial(matrix: Any) -> sp.Poly:
    """det(xI - matrix), for a SymPy matrix or for an `Equilibrium`."""
    x = sp.Dummy("x")
    if isinstance(matrix, Equilibrium):
        return sp.Poly(np.poly(matrix.eigenvalues).real.tolist(), x)
    return sp.Poly(sp.Matrix(matrix).charpoly().all_coeffs(), x)


def routh_hurwitz(polynomial: sp.Poly) -> list[sp.Expr]:
    """The Hurwitz determinants. Every root has a negative real part exactly if all are positive."""
    leading, *rest = polynomial.all_coeffs()
    a = dict(enumerate([sp.S.One, *(coefficient / leading for coefficient in rest)]))
    size = len(rest)
    hurwitz = sp.Matrix(size, size, lambda i, j: a.get(2 * j - i + 1, 0))
    return [sp.expand(hurwitz[:k, :k].det(method="berkowitz")) for k in range(1, size + 1)]


def is_m_matrix(matrices: Array) -> Array:
    """Whether each matrix (batch axis last) is a non-singular M-matrix.

    With no positive entry off the diagonal, that is so exactly when Gaussian elimination
    without pivoting meets only positive pivots.
    """
    a, size = matrices.copy(), len(matrices)
    holds = np.all(a[~np.eye(size, dtype=bool)] <= 0, axis=0)
    with np.errstate(all="ignore"):
        for k in range(size):
            holds &= a[k, k] > 1e-13 * np.abs(matrices[k, k])
            a[k + 1 :, k + 1 :] -= a[k + 1 :, k, None] / a[k, k] * a[None, k, k + 1 :]
    return holds


def is_stable(matrices: Array) -> Array:
    """Whether each matrix (batch axis last) has all its eigenvalues in the left half-plane."""
    stable = is_m_matrix(-matrices)
    doubtful = ~stable & np.isfinite(matrices).all(axis=(0, 1))
    if doubtful.any():
        values = np.linalg.eigvals(np.moveaxis(matrices[..., doubtful], -1, 0))
        stable[doubtful] = values.real.max(axis=1) < -1e-13 * np.abs(values).max(axis=1)
    return stable
