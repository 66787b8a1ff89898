"""One trajectory, on a solver that turns implicit when the equations are stiff."""

import contextlib
import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from hivlib.errors import InputError, SimulationError, located
from hivlib.model.core import Model
from hivlib.model.expressions import constant
from hivlib.model.numeric import Array, Compiled
from hivlib.model.printing import to_text

RTOL = 1e-10
ATOL = 1e-20  # times the smallest starting value, so that deep troughs keep their digits
ROUND_OFF = 1e-9  # a negative value within this share of a compartment's peak counts as zero
MAX_EVALUATIONS = 1_000_000
MAX_POINTS = 10_000_000


def simulate(model: Model, until: float, points: int = 201, *, rtol: float = RTOL) -> pd.DataFrame:
    """The compartments at `points` even times from 0 to `until`, indexed by t.

    LSODA with the exact Jacobian, restarted at each switch. Failure raises `SimulationError`.
    """
    times = time_grid(until, points)
    if not 1e-14 <= rtol < 1:
        raise InputError(f"rtol = {rtol:g} is impossible. Give a value from 1e-14 to below 1.")
    states = integrate(model, model._p, times, rtol)
    return pd.DataFrame(states, pd.Index(times, name="t"), model.compartments)


def time_grid(until: float, points: int) -> Array:
    with located("the end time"):
        until = constant(until)
    if until <= 0:
        raise InputError(f"the end time is {until:g}. Give a positive one.")
    if not isinstance(points, int | np.integer) or not 2 <= points <= MAX_POINTS:
        raise InputError(f"points is {points}. Give a whole number from 2 to {MAX_POINTS}.")
    return np.linspace(0, until, points)


def integrate(model: Model, p: Array, times: Array, rtol: float = RTOL) -> Array:
    """The states (rows) at increasing `times`, from the model's start at t = 0."""
    x = model._start(p)
    if not np.all((x >= 0) & np.isfinite(x)):
        raise SimulationError(f"the start {x.tolist()} is impossible. Check [initial].")
    atol = ATOL * x[x > 0].min(initial=1.0)
    switches = model._system.switch_times(0.0, x, p)
    edges = np.unique([0, *switches[(switches > 0) & (switches < times[-1])], times[-1]])
    states = np.tile(x, (len(times), 1))
    for start, end in itertools.pairwise(edges):
        inside = (times > start) & (times <= end)
        if end - start > 1e-13 * end:
            stops = np.unique([start, *times[inside], end])
            path = _Stretch(model, p, start, end).solve(x, stops, rtol, atol)
            states[inside], x = path[np.searchsorted(stops, times[inside])], path[-1]
        else:
            states[inside] = x
    peaks = np.abs(states).max(axis=0)
    for row, column in np.argwhere(states < -ROUND_OFF * peaks - 1e-13 * states[0].max()):
        raise SimulationError(
            f"{model.compartments[column]} is {states[row, column]:.3g} at t = {times[row]:g}. "
            "Its equation removes more than it holds: make each outflow vanish with it."
        )
    return states.clip(0) + 0.0


class _Stretch:
    """The equations between two switches."""

    def __init__(self, model: Model, p: Array, start: float, end: float) -> None:
        self.model, self.p, self.start, self.end = model, p, start, end
        self.margin = min(1e-14 * end, (end - start) / 4)
        self.evaluations = 0

    def inside(self, t: float) -> float:
        """Keep off the ends, where a step would give the neighbouring stretch's value."""
        return min(max(t, self.start + self.margin), self.end - self.margin)

    def f(self, t: float, x: Array) -> Array:
        self.evaluations += 1
        if self.evaluations > MAX_EVALUATIONS:
            raise SimulationError(
                f"the solver had only reached t = {t:g} after {MAX_EVALUATIONS} evaluations. "
                "Shorten the run, or look for a solution that blows up there."
            )
        compiled = self.model._system.f
        rates = compiled.single(self.inside(t), x, self.p)
        if not np.isfinite(rates.sum()):  # round-off below zero must not upset a root or a power
            rates = compiled.single(self.inside(t), x.clip(0), self.p)
            if not np.isfinite(rates).all():
                raise SimulationError(_blame(self.model, self.inside(t), x.clip(0), self.p))
        return rates

    def jacobian(self, t: float, x: Array) -> Array:
        matrix = self.model._system.jacobian.single(self.inside(t), x, self.p)
        return np.where(np.isfinite(matrix), matrix, 0.0)

    def solve(self, x: Array, stops: Array, rtol: float, atol: float) -> Array:
        # A rate that depends on t may do anything between steps, so look at it regularly.
        longest = np.inf if self.model._system.autonomous else (self.end - self.start) / 200
        options: dict[str, Any] = {"Dfun": self.jacobian, "tfirst": True, "tcrit": [self.end]}
        options |= {"hmax": 0 if np.isinf(longest) else longest, "mxstep": 100_000, "rtol": rtol}
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            # A compartment far below atol can still matter, if it multiplies a huge one.
            for floor in (atol, max(atol * 1e-130, 1e-150)):
                with contextlib.suppress(ODEintWarning):
                    return odeint(self.f, x, stops, atol=floor, **options)
            options = {"jac": self.jacobian, "max_step": longest, "rtol": rtol, "atol": atol}
            result = solve_ivp(self.f, (self.start, self.end), x, "Radau", stops, **options)
        if not result.success:
            raise SimulationError(
                f"the solver failed after t = {max(result.t, default=self.start):g} "
                f"({result.message}) Shorten the run, or look for a solution that blows up."
            )
        return result.y.T


def _blame(model: Model, t: float, x: Array, p: Array) -> str:
    """Name the first term that is not finite."""
    system = model._system
    if not np.all(np.abs(x) < 1e150):
        name = model.compartments[int(np.argmax(np.nan_to_num(np.abs(x), nan=0.0)))]
        return f"{name} grows without bound and overflows at t = {t:g}. Shorten the run."
    terms = [
        (state, x)
        for state, f in zip(system.states, system.rhs, strict=True)
        for x in sp.Add.make_args(f)
    ]
    values = Compiled([term for _, term in terms], system.states, system.parameters)(t, x, p)
    state, term = terms[int(np.argmin(np.isfinite(values)))]
    return (
        f"the term {to_text(term)} in d{state}/dt is not finite at t = {t:g}. Look for a division "
        "by an empty population or a zero parameter, and check the starting values."
    )
