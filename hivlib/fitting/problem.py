"""A least-squares problem: a model, observations, and free parameters scaled to the unit cube."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
import sympy as sp
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import least_squares

from hivlib.errors import InputError, SimulationError, require_known
from hivlib.model.core import Model
from hivlib.model.numeric import Array
from hivlib.model.samples import Ranges, checked_ranges, parameter_columns
from hivlib.simulation import taylor
from hivlib.simulation.single import integrate

STEP = 1e-5  # of finite differences, in the unit cube
FAILED = 1e6  # the residual where the model cannot be integrated


class Problem:
    """Residuals are (model - observation) / scale. A censored one is 0 while within its limit."""

    def __init__(
        self,
        model: Model,
        data: pd.DataFrame,
        observe: Mapping[str, str],
        free: Ranges,
        scales: Mapping[str, float],
        limits: Sequence[pd.DataFrame | None],
    ) -> None:
        self.model, self.observe, self.free = model, dict(observe), checked_ranges(model, free)
        self.low, self.high = np.transpose(list(self.free.values()))
        self.logarithmic = (self.low > 0) & (self.high >= 10 * self.low)
        self.rows = _observations(data, observe, scales, limits)
        if (self.rows["side"] == 0).sum() <= len(self.free) + 1:
            raise InputError(
                f"{(self.rows['side'] == 0).sum()} observations cannot determine {len(self.free)} "
                "free parameters. Add data, or free fewer parameters."
            )
        self.times, self._when = np.unique(self.rows["t"], return_inverse=True)
        self._which = self.rows["series"].map(list(observe).index).to_numpy()
        self._value, self._side, self._scale = self.rows[["value", "side", "scale"]].to_numpy().T
        self._taylor = None
        if not taylor.obstacle(model):
            tuned = taylor.Taylor.tuned(model, model._p, self.times[-1])
            self._taylor = taylor.Taylor(tuned.scales, 1e-14)

    def values(self, u: Array) -> Array:
        """Parameter values for points of the unit cube (last axis). Wide ranges are logarithmic."""
        with np.errstate(all="ignore"):
            geometric = self.low * (self.high / self.low) ** u
        values = np.where(self.logarithmic, geometric, self.low + u * (self.high - self.low))
        return values.clip(self.low, self.high)

    def unit(self, values: Array) -> Array:
        inside = values.clip(self.low, self.high)
        with np.errstate(all="ignore"):
            geometric = np.log(inside / self.low) / np.log(self.high / self.low)
        return np.where(self.logarithmic, geometric, (inside - self.low) / (self.high - self.low))

    def curves(
        self, u: Array, times: Array, expressions: Sequence[str], model: Model | None = None
    ) -> Array:
        """(point, time, expression) for the rows of `u`; NaN where integration fails."""
        model = model or self.model
        p = parameter_columns(model, dict(zip(self.free, self.values(u).T, strict=True)))
        grid, position = np.unique([0, *times], return_inverse=True)
        if self._taylor and model is self.model and len(grid) > 1:
            states = self._taylor.run(model, p, grid)[0]  # at full precision: only NaN is a failure
        else:
            states = _together(model, p, grid)
        for i in np.flatnonzero(~np.isfinite(states).all(axis=(1, 2))):
            try:
                states[i] = integrate(model, p[:, i], grid, 1e-9)
            except SimulationError:
                states[i] = np.nan
        outputs = model._system.compiled(_formulas(model, tuple(expressions)))
        return outputs(grid, states.transpose(2, 0, 1), p[..., None]).transpose(1, 2, 0)[
            :, position[1:]
        ]

    def predictions(self, u: Array) -> Array:
        return self.curves(u, self.times, list(self.observe.values()))[:, self._when, self._which]

    def residuals(self, u: Array) -> Array:
        gaps = (self.predictions(u) - self._value) / self._scale
        return np.nan_to_num(
            np.where(gaps * self._side > 0, 0, gaps), False, FAILED, FAILED, FAILED
        )

    def minimise(self, start: Array, held: int | None = None) -> tuple[Array, float]:
        """The nearest minimum and its sum of squares, with coordinate `held` kept fixed."""
        moving = np.arange(len(start)) != held

        def whole(part: Array) -> Array:
            u = start.copy()
            u[moving] = part
            return u

        @lru_cache(maxsize=1)  # one batch gives both, for little more than the residuals cost
        def linearised(part: tuple[float, ...]) -> tuple[Array, Array]:
            return slopes(self.residuals, whole(np.array(part)))

        if not moving.any():
            return start, float(np.sum(self.residuals(start[None]) ** 2))
        result = least_squares(
            lambda part: linearised(tuple(part))[0],
            start[moving],
            lambda part: linearised(tuple(part))[1][:, moving],
            bounds=(0, 1),
            x_scale=0.2,
            ftol=1e-7,
            max_nfev=80,
        )
        return whole(result.x), float(2 * result.cost)


def slopes(function: Callable[[Array], Array], u: Array) -> tuple[Array, Array]:
    """The value at `u`, and derivatives along the last axis, stepping into the cube."""
    steps = np.where(u > 0.5, -STEP, STEP)
    values = function(np.vstack([u, u + np.diag(steps)]))
    return values[0], np.moveaxis(values[1:] - values[0], 0, -1) / steps


def _together(model: Model, p: Array, times: Array) -> Array:
    """All parameter sets as one banded system, which is faster than one by one. NaN on failure."""
    x, system = model._start(p), model._system
    shape = (len(times), *x.T.shape)
    if system.switch_times.shape[0] or p.shape[1] == 1:
        return np.full(shape, np.nan).transpose(1, 0, 2)

    def rates(y: Array, t: float) -> Array:
        return system.f(t, y.reshape(shape[1:]).T, p).T.ravel()

    band, atol = len(x) - 1, 1e-12 * x[x > 0].min(initial=1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            y = odeint(
                rates, x.T.ravel(), times, ml=band, mu=band, rtol=1e-8, atol=atol, mxstep=5000
            )
        except ODEintWarning:
            y = np.full(shape, np.nan)
    return y.reshape(shape).transpose(1, 0, 2)


@lru_cache(maxsize=32)
def _formulas(model: Model, expressions: tuple[str, ...]) -> tuple[sp.Expr, ...]:
    return tuple(map(model.expression, expressions))


def _observations(
    data: pd.DataFrame,
    observe: Mapping[str, str],
    scales: Mapping[str, float],
    limits: Sequence[pd.DataFrame | None],
) -> pd.DataFrame:
    """One row per cell. `side` is 0 for a value, -1 if the truth is below it, 1 if above."""
    rows = []
    for series in observe:
        require_known(series, map(str, data.columns), "column of the data")
        try:
            scale = float(scales.get(series, data[series].astype(float).abs().mean()))
            rows += [
                (series, float(t), float(value), side, scale)
                for side, table in zip((0, -1, 1), (data, *limits), strict=True)
                if table is not None and series in table
                for t, value in table[series].dropna().items()
            ]
        except (TypeError, ValueError):
            raise InputError(f"{series} and the index (time) must be numbers.") from None
        if not scale > 0:
            raise InputError(f"{series} has no size to measure errors against. Give it a scale.")
    table = pd.DataFrame(rows, columns=["series", "t", "value", "side", "scale"])
    if table.empty or not np.isfinite(table[["t", "value"]]).all(axis=None) or table["t"].min() < 0:
        raise InputError("the data need finite values, indexed by the model's time from 0.")
    return table
