"""Branches of equilibria in one parameter, by pseudo-arclength continuation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from hivlib.analysis.bifurcation import critical_value, default_parameter
from hivlib.analysis.disease_free import locate, moving
from hivlib.analysis.equilibria import anchor_of, endemic_roots
from hivlib.analysis.steady import Steady
from hivlib.analysis.threshold import linearise, r0_columns
from hivlib.errors import HivlibError, UndeterminedError
from hivlib.model.core import Model
from hivlib.model.numeric import COMPLEX_STEP, Array
from hivlib.model.samples import checked_ranges, parameter_columns

LOG_UNIT = 6.0  # this many e-folds of a compartment weigh as much as the whole parameter range
MAX_STEP = 0.02
MAX_POINTS = 5000
DEPTH = 14.0  # e-folds below its largest value at which a compartment counts as gone


@dataclass(frozen=True)
class Branches:
    """`points` has the columns branch, value, r0, infected, stable and kind; `states` the matching
    compartments. Branch 0 is the disease-free one. `kind` is "", "fold", "hopf", "threshold",
    or "stop" where a branch could not be followed further, as at a corner of min or max.
    """

    parameter: str
    points: pd.DataFrame
    states: pd.DataFrame

    @property
    def special(self) -> pd.DataFrame:
        """The points that have a `kind`."""
        rows = self.points[self.points["kind"] != ""].sort_values("value")
        return rows[["kind", "value", "r0", "infected"]].reset_index(drop=True)


def continuation(
    model: Model, parameter: str | None = None, span: tuple[float, float] | None = None
) -> Branches:
    """Follow the equilibria over `span`, through folds, marking stability and Hopf points.

    The default span covers the parameter's present value and the value at which R0 = 1.
    """
    name = model._parameter(parameter or default_parameter(model))
    low, high = checked_ranges(model, {name: span or _default_span(model, name)})[name]
    rows = _disease_free_rows(model, name, np.linspace(low, high, 201))
    near = [
        value + side * 1e-3 * (high - low) for value, _, _, kind in rows if kind for side in (-1, 1)
    ]
    branches = [rows]
    for value in [*np.linspace(low, high, 9)[1:-1], *near, model.values[name], low, high]:
        if not low <= value <= high:
            continue
        try:
            roots = endemic_roots(Steady(model.with_parameters({name: value}), moving(model)))
        except HivlibError:  # such as a rate of 0 at the end of the span
            continue
        for x in roots:
            curve = _Curve(model, name, low, high, x)
            if not any(curve.passes_through(value, branch) for branch in branches[1:]):
                branches.append(curve.trace(value))
    return _tabulate(model, name, branches)


Row = tuple[float, Array, bool, str]


class _Curve:
    """Equilibria as points z = (log of the occupied compartments, parameter), both scaled.

    Logarithms keep the curve from jumping onto the disease-free branch where the two cross.
    """

    def __init__(self, model: Model, name: str, low: float, high: float, seed: Array) -> None:
        self.model, self.seed, self.low, self.width = model, seed, low, high - low
        self.steady = Steady(model, moving(model))
        self.occupied = seed[self.steady.free] > 0
        self.rows = self.steady.free[self.occupied]
        self.p, self.index = model._p, list(model.parameters).index(name)

    def point(self, value: float, x: Array) -> Array:
        return np.append(np.log(x[self.rows]) / LOG_UNIT, (value - self.low) / self.width)

    def unpack(self, z: Array) -> tuple[Array, Array]:
        x, p = self.seed.copy(), self.p.copy()
        x[self.rows], p[self.index] = np.exp(LOG_UNIT * z[:-1]), self.low + self.width * z[-1]
        return x, p

    def linearised(self, z: Array) -> tuple[Array, Array]:
        """The residual and its derivative, per head of each compartment."""
        x, p = self.unpack(z)
        shifted = p + 1j * COMPLEX_STEP * (np.arange(len(p)) == self.index)
        anchor = anchor_of(self.model, shifted[:, None])[:, 0] if len(self.steady.laws) else x
        f = self.steady.residual(x, shifted, anchor)[self.occupied]
        slope = self.steady.jacobian(x, p)[np.ix_(self.occupied, self.occupied)]
        matrix = np.column_stack(
            [slope * x[self.rows] * LOG_UNIT, f.imag / COMPLEX_STEP * self.width]
        )
        size = np.abs(matrix).max(axis=1)
        return f.real / size, matrix / size[:, None]

    def correct(self, guess: Array, normal: Array) -> Array | None:
        """The point of the curve in the plane through `guess` that is normal to `normal`."""
        z = guess.copy()
        with np.errstate(all="ignore"):
            for _ in range(10):
                f, matrix = self.linearised(z)
                try:
                    dz = np.linalg.solve(np.vstack([matrix, normal]), -np.append(f, 0))
                except np.linalg.LinAlgError:
                    return None
                z += dz
                if np.abs(dz).max() < 1e-9:
                    return z
        return None

    def tangent(self, z: Array, previous: Array) -> Array:
        direction = np.linalg.svd(self.linearised(z)[1])[2][-1]
        return direction if direction @ previous >= 0 else -direction

    def eigenvalues(self, z: Array) -> Array:
        values = np.linalg.eigvals(self.steady.reduced_jacobian(*self.unpack(z)))
        return values[np.argsort(-values.real)]

    def row(self, z: Array, kind: str = "") -> Row:
        x, p = self.unpack(z)
        return p[self.index], x, bool(self.eigenvalues(z)[0].real < 0) and not kind, kind

    def trace(self, value: float) -> list[Row]:
        start = self.point(value, self.seed)
        direction = self.tangent(start, np.eye(len(start))[-1])
        onwards, closed = self.walk(start, direction)
        back = [] if closed else self.walk(start, -direction)[0]
        return [*reversed(back), self.row(start), *onwards]

    def walk(self, start: Array, direction: Array) -> tuple[list[Row], bool]:
        """The points from `start` until the curve leaves the span, fades out or closes."""
        rows: list[Row] = []
        z, highest, step = start, start, MAX_STEP / 4
        while len(rows) < MAX_POINTS:
            guess, normal = z + step * direction, direction
            if leaves := not 0 <= guess[-1] <= 1:
                if min(z[-1], 1 - z[-1]) < 1e-9:
                    return rows, False
                guess = z + direction * (np.clip(guess[-1], 0, 1) - z[-1]) / direction[-1]
                normal = np.eye(len(z))[-1]
            new = self.correct(guess, normal)
            turned = direction if new is None else self.tangent(new, direction)
            if new is None or turned @ direction < 0.99 or np.linalg.norm(new - guess) > step / 2:
                step /= 2
                if step > 1e-8:
                    continue
                if min(z[-1], 1 - z[-1]) < 1e-3 or np.any(highest - z > DEPTH / 2 / LOG_UNIT):
                    return rows, False
                return [*rows, self.row(z, "stop")], False
            rows += [*self.events(z, new, direction, turned), self.row(new)]
            if len(rows) > 10 and np.linalg.norm(new - start) < step * 0.6:
                return [*rows, self.row(start)], True
            z, direction, step = new, turned, min(step * 1.5, MAX_STEP)
            highest = np.maximum(highest, z)
            if leaves or np.any(np.abs([highest - z, z - start])[:, :-1] > DEPTH / LOG_UNIT):
                return rows, False
        raise UndeterminedError(f"a branch has over {MAX_POINTS} points. Give a narrower span.")

    def events(self, a: Array, b: Array, before: Array, after: Array) -> list[Row]:
        """A fold turns the tangent back; a Hopf point takes a complex pair across the axis."""

        def zero_of(test: Callable[[Array], float]) -> Array:
            def on_curve(s: float) -> Array:
                z = self.correct(a + s * (b - a), b - a)
                return a + s * (b - a) if z is None else z

            return on_curve(brentq(lambda s: test(on_curve(s)), 0, 1, xtol=1e-12))

        found = []
        if before[-1] * after[-1] < 0 and abs(before[-1] - after[-1]) > 1e-9:
            found.append(self.row(zero_of(lambda z: self.tangent(z, before)[-1]), "fold"))
        fewer, more = sorted(int(np.sum(self.eigenvalues(z).real > 0)) for z in (a, b))
        if more - fewer >= 2:
            z = zero_of(lambda z: self.eigenvalues(z)[fewer].real)
            if self.eigenvalues(z)[fewer].imag != 0:
                found.append(self.row(z, "hopf"))
        return found

    def passes_through(self, value: float, branch: list[Row]) -> bool:
        """Whether the seed lies on a branch that is already traced."""
        if not np.array_equal(branch[0][1] > 0, self.seed > 0):
            return False
        points = np.array([self.point(row[0], row[1]) for row in branch])
        distances = np.linalg.norm(points - self.point(value, self.seed), axis=1)
        return bool(distances.min() < 0.6 * MAX_STEP)


def _default_span(model: Model, name: str) -> tuple[float, float]:
    parameter = model.parameters[name]
    try:
        critical = critical_value(model, name)
    except UndeterminedError:
        critical = None
    marks = [parameter.value, parameter.value if critical is None else critical]
    low, high = min(marks), max(marks)
    low, high = low - 0.5 * abs(low), high + 0.5 * abs(high or 2.0)
    return max(low, parameter.bounds[0]), min(high, parameter.bounds[1])


def _disease_free_rows(model: Model, name: str, values: Array) -> list[Row]:
    try:
        found = locate(model)
    except UndeterminedError:
        return []

    def at(values: Array) -> tuple[Array, Array]:
        p = parameter_columns(model, {name: values})
        x = found.at(p)
        f, v = linearise(model, x, p)
        exists = found.holds(x, p) & np.isfinite(v).all(axis=(0, 1))
        growth = np.linalg.eigvals(np.moveaxis(np.where(exists, f - v, 0), -1, 0)).real.max(axis=1)
        return x, np.where(exists, growth, np.nan)

    growth = at(values)[1]
    thresholds = [
        brentq(lambda value: at(np.array([value]))[1][0], values[i], values[i + 1], xtol=1e-300)
        for i in np.flatnonzero(growth[:-1] * growth[1:] <= 0)
    ]
    values = np.unique([*values, *thresholds])
    x, growth = at(values)
    return [
        (value, state, rate < 0 and value not in thresholds, "threshold" * (value in thresholds))
        for value, state, rate in zip(values, x.T, growth, strict=True)
        if not np.isnan(rate)
    ]


def _tabulate(model: Model, name: str, branches: list[list[Row]]) -> Branches:
    rows = [(number, *row) for number, branch in enumerate(branches) for row in branch]
    if not rows:
        raise UndeterminedError(f"no equilibrium was found for {name} in this span. Try another.")
    numbers, values, x, stable, kinds = map(np.array, zip(*rows, strict=True))
    values = values.clip(*model.parameters[name].bounds)
    try:
        r0s = r0_columns(model, parameter_columns(model, {name: values}))
    except UndeterminedError:
        r0s = np.full(len(values), np.nan)
    infected = x[:, model._infected].sum(axis=1)
    columns = ("branch", "value", "r0", "infected", "stable", "kind")
    points = pd.DataFrame(
        dict(zip(columns, (numbers, values, r0s, infected, stable, kinds), strict=True))
    )
    states = pd.DataFrame(x, columns=model.compartments).iloc[:, moving(model)]
    return Branches(name, points, states)
