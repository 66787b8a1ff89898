"""Batches of trajectories on heyoka's SIMD Taylor integrator, which is an optional extra."""

import copy
import importlib.util
import math
import threading
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from hivlib.errors import SimulationError
from hivlib.model.core import Model
from hivlib.model.expressions import TIME, extent
from hivlib.model.numeric import Array
from hivlib.model.system import System
from hivlib.simulation.single import integrate

BATCH = 16  # members that advance together
MAX_STEPS = 20_000  # the method is explicit: a batch that needs more is stiff
TOLERANCE = 1e-7
TIGHTEST = 1e-22  # below round-off, which is relative to each compartment, not to the largest
GROWTH = 100.0  # growth from a trough to a later peak that TOLERANCE allows for
COMPACT_ABOVE = 400  # nodes, beyond which unrolled code takes too long to compile

_compiling = threading.Lock()


def obstacle(model: Model) -> str | None:
    """Why heyoka cannot run this model, if it cannot."""
    if importlib.util.find_spec("heyoka") is None:
        return 'heyoka is not installed (the "fast" extra; its wheels are for Linux)'
    if any(f.has(sp.Heaviside, sp.Min, sp.Max) for f in model._system.rhs):
        return "a Taylor series cannot see the corners of step, min and max"
    return None


@dataclass(frozen=True)
class Taylor:
    """The settings for one ensemble.

    heyoka bounds each step's error relative to the largest compartment. So each compartment is
    scaled by its peak, and the tolerance is tightened by the growth that would magnify an error
    made in a trough. Both come from one typical trajectory. A member that grows by much more, or
    stays far below the scale, is rerun at the tightest tolerance, and failing that is
    reported, for the stiff solver to redo.
    """

    scales: tuple[float, ...]
    tolerance: float

    @classmethod
    def tuned(cls, model: Model, typical: Array, until: float) -> "Taylor":
        try:
            path = integrate(model, typical, np.linspace(0, until, 51), 1e-6)
        except SimulationError:
            path = np.nan_to_num(model._start(typical))[None]
        peaks = path.max(axis=0)
        scales = 16.0 ** np.ceil(np.log2(np.where(peaks > 0, peaks, 1)) / 4)
        excess = np.clip(_growth(path[None] / scales)[0] / GROWTH, 1, 1e10)
        return cls(tuple(scales.tolist()), TOLERANCE / 100 ** math.ceil(math.log(excess, 100)))

    def run(self, model: Model, p: Array, times: Array) -> tuple[Array, Array]:
        """The states as (member, time, compartment), and the members that failed."""
        with _compiling:
            integrator = copy.copy(_integrator(model._system, self))
        members, scales = p.shape[1], np.array(self.scales)
        padded = np.pad(p, ((0, 0), (0, -members % BATCH)), "edge")
        starts = np.nan_to_num(model._start(padded) / scales[:, None], nan=-1, posinf=-1)
        grid = np.repeat(times[:, None], BATCH, axis=1)
        state, pars, paths = integrator.state, integrator.pars, []
        # This loop holds the GIL between calls, so it does as little as it can.
        for first in range(0, members, BATCH):
            integrator.set_time(0.0)
            state[:] = starts[:, first : first + BATCH]
            pars[:] = padded[: len(pars), first : first + BATCH]
            paths.append(integrator.propagate_grid(grid, max_steps=MAX_STEPS)[1])
        # Members stay adjacent in memory, as heyoka has them: every later pass is then vectorised.
        out = np.concatenate(paths, axis=2)[..., :members].transpose(2, 0, 1)
        failed = self._doubtful(out)
        out *= scales
        again = failed[np.isfinite(out[failed]).all(axis=(1, 2))]
        if again.size and self.tolerance > TIGHTEST:
            out[again], left = Taylor(self.scales, TIGHTEST).run(model, p[:, again], times)
            failed = np.setdiff1d(failed, np.delete(again, left))
        return out, failed

    def _doubtful(self, scaled: Array) -> Array:
        """Members to redo. heyoka leaves NaN at the times that a member did not reach."""
        limit = 100 * GROWTH * TOLERANCE / self.tolerance
        lowest, highest = scaled.min(axis=(1, 2)), scaled.max(axis=(1, 2))
        suspects = np.flatnonzero(~(lowest * limit > np.maximum(highest, 1)))
        paths = scaled[suspects]
        sound = (_growth(paths) < limit) & (lowest[suspects] > -max(self.tolerance / 100, 1e-15))
        scaled[suspects] = paths.clip(0)
        return suspects[~sound]


def _growth(scaled: Array) -> Array:
    """For each member, the most that an error made relative to the scale could be magnified."""
    later = np.maximum.accumulate(scaled[:, ::-1], axis=1)[:, ::-1]
    peaks, size = later[:, :1], np.maximum(scaled.max(axis=2, keepdims=True), 1)
    with np.errstate(all="ignore"):
        magnified = size / peaks * later / np.abs(scaled)
    return np.where(scaled == 0, 0, magnified).max(axis=(1, 2))


@lru_cache(maxsize=16)
def _integrator(system: System, settings: Taylor) -> Any:
    import heyoka

    heyoka.set_logger_level_error()
    variables = [heyoka.expression(f"x{i}") for i in range(len(system.states))]
    leaves = {x: v * s for x, v, s in zip(system.states, variables, settings.scales, strict=True)}
    leaves |= {p: heyoka.par[i] for i, p in enumerate(system.parameters)} | {TIME: heyoka.time}

    @cache
    def convert(node: sp.Expr) -> Any:
        if node.is_number or node.is_Symbol:
            return leaves[node] if node.is_Symbol else heyoka.expression(float(node))
        parts = [convert(argument) for argument in node.args]
        if node.is_Pow:
            return parts[0] ** parts[1]
        if node.is_Add or node.is_Mul:
            return heyoka.sum(parts) if node.is_Add else heyoka.prod(parts)
        return getattr(heyoka, node.func.__name__)(*parts)

    rates = [convert(f) * (1 / scale) for f, scale in zip(system.rhs, settings.scales, strict=True)]
    return heyoka.taylor_adaptive_batch(
        list(zip(variables, rates, strict=True)),
        np.zeros((len(variables), BATCH)),
        tol=settings.tolerance,
        compact_mode=sum(extent(f)[0] for f in system.rhs) > COMPACT_ABOVE,
    )
