"""The equations f(x) = 0, and a search for all their non-negative roots."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from hivlib.errors import UndeterminedError
from hivlib.model.core import Model
from hivlib.model.numeric import Array

SAME = 1e-6  # roots that agree to this relative distance are one root


class Steady:
    """The steady-state equations of the `free` compartments, the others being held.

    A conserved total makes one equation redundant. That equation is replaced by the condition
    that the total equals its value at `anchor`, so that roots are isolated.
    States are columns: any trailing axis is a batch.
    """

    def __init__(self, model: Model, free: Sequence[int]) -> None:
        if not model._system.autonomous:
            raise UndeterminedError(
                "the rates vary with time t, so there are no equilibria and no R0. Hold them at "
                "one time with --at-time T, or model.at_time(T)."
            )
        self.model = model
        self.free = np.array(free, int)
        self.laws, self.replaced = self._conservation_laws()

    def residual(self, x: Array, p: Array, anchor: Array) -> Array:
        f = self.model._system.f(0.0, x, p)[self.free]
        if len(self.laws):
            f[self.replaced] = self.laws @ (x.T - anchor.T).T[self.free]
        return f

    def jacobian(self, x: Array, p: Array) -> Array:
        jacobian = self.model._system.jacobian(0.0, x, p)[np.ix_(self.free, self.free)]
        jacobian[self.replaced] = self.laws.reshape(self.laws.shape + (1,) * (jacobian.ndim - 2))
        return jacobian

    def reduced_jacobian(self, x: Array, p: Array) -> Array:
        """The Jacobian for perturbations that keep the conserved totals."""
        jacobian = self.model._system.jacobian(0.0, x, p)[np.ix_(self.free, self.free)]
        if not len(self.laws):
            return jacobian
        kept = np.setdiff1d(np.arange(len(self.free)), self.replaced)
        through_totals = np.einsum("ik...,kj->ij...", jacobian[:, self.replaced], self.laws)
        return (jacobian - through_totals)[np.ix_(kept, kept)]

    def step(self, x: Array, p: Array, anchor: Array) -> Array:
        """Newton's step for a batch of states."""
        return -solve(self.jacobian(x, p), self.residual(x, p, anchor))

    def is_root(self, x: Array, p: Array, tolerance: float = 1e-9) -> Array:
        """Whether each free compartment's net rate is small beside the flows through it."""
        net = np.abs(self.model._system.f(0.0, x, p))[self.free]
        return np.all(net <= tolerance * self._through(x, p), axis=0)

    def roots(self, starts: Array, anchor: Array, away: Sequence[int] = ()) -> list[Array]:
        """The distinct non-negative roots that Newton's method reaches from `starts`.

        Every second start solves f / sum(x[away]) instead, which removes the roots where those
        compartments are empty. A second round starts on both sides of each root along its
        softest direction, which finds the twin of a root close to a fold.
        """
        found = _distinct(self._converge(starts, anchor, away))
        if found:
            nearby = np.hstack([self._beside(x) for x in found[:20]])
            found = _distinct(found + self._converge(nearby, anchor, ()))
        return found

    def relative_jacobian(self, x: Array) -> Array:
        """The Jacobian for relative changes, each row scaled to size one."""
        matrix = np.nan_to_num(self.jacobian(x, self.model._p)) * _nonzero(x[self.free])
        return matrix / _nonzero(np.abs(matrix).max(axis=1, keepdims=True))

    def _beside(self, root: Array) -> Array:
        softest = np.linalg.svd(self.relative_jacobian(root))[2][-1]
        distances = np.outer([-1, 1], np.logspace(-5.5, 0.5, 7)).ravel()
        starts = np.repeat(root[:, None], len(distances), axis=1)
        starts[self.free] *= np.exp(np.outer(softest, distances))
        return starts

    def _converge(self, starts: Array, anchor: Array, away: Sequence[int]) -> list[Array]:
        p, free = self.model._p, self.free
        x, last = starts.copy(), np.ones(starts.shape[1])
        x[free] = np.maximum(x[free], 1e-80)
        deflated = (np.arange(x.shape[1]) % 2 == 1) & bool(len(away))
        active, watched = np.arange(x.shape[1]), np.isin(free, away)
        with np.errstate(all="ignore"):
            for _ in range(70):
                now = x[np.ix_(free, active)]
                dx = self.step(x[:, active], p, anchor)
                shortened = 1 + dx[watched].sum(axis=0) / now[watched].sum(axis=0)
                dx /= np.where(deflated[active], shortened, 1)
                new = np.clip(now + dx, now / 30, now * 30).clip(1e-80)
                x[np.ix_(free, active)] = new
                last[active] = np.where(new > 1e-30, np.abs(new / now - 1), 0).max(axis=0)
                active = active[last[active] > 1e-13]
                if not active.size:
                    break
            x = np.where(x > 1e-30, x, 0.0)[:, last < 1e-7]
            drift = np.abs(self.laws @ (x.T - anchor).T[free])
            on_totals = np.all(drift <= 1e-9 * np.abs(self.laws) @ (x.T + anchor).T[free], axis=0)
        return list(x[:, self.is_root(x, p) & on_totals].T)

    def _conservation_laws(self) -> tuple[Array, Array]:
        """The rows w with w·f = 0 at every state, each solved for one compartment."""
        size = len(self.free)
        random = np.random.default_rng(0)
        x = np.zeros((len(self.model.compartments), 6 * size + 20))
        magnitude = random.uniform(-8, 8, x.shape[1])
        x[self.free] = 10 ** (magnitude + random.uniform(-2, 2, x[self.free].shape))
        f = self.model._system.f(0.0, x, self.model._p)[self.free]
        # Round-off is relative to the flows, not to the net rate, which they may cancel to.
        noise = np.abs(f) + self._through(x, self.model._p) + np.abs(self._gross(x))
        usable = np.isfinite(noise).all(axis=0)
        if not size or not usable.any():
            return np.zeros((0, size)), np.zeros(0, int)
        f = f[:, usable] / _nonzero(noise[:, usable].max(axis=0))
        _, sizes, directions = np.linalg.svd(f.T)
        null = directions[np.sum(sizes > 1e-13) :]
        if not len(null):
            return null, np.zeros(0, int)
        # Replace uninfected equations where possible: R0 and its null vectors need the others.
        weights = np.where(np.isin(self.free, self.model._infected), 1e-3, 1)
        pivots = scipy.linalg.qr(null.round(8) * weights, pivoting=True)[2][: len(null)]
        laws = np.linalg.solve(null[:, pivots], null)
        return np.where(np.abs(laws - laws.round()) < 1e-6, laws.round(), laws), pivots

    def _through(self, x: Array, p: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nansum(np.abs(self.model._system.jacobian(0.0, x, p) * x), axis=1)[self.free]

    def _gross(self, x: Array) -> Array:
        """The change in f under a small change of every parameter: the size of cancelled flows."""
        p = self.model._p
        shaken = p * (1 + 1e-20j * np.random.default_rng(1).uniform(-1, 1, len(p)))
        return np.nan_to_num(self.model._system.f(0.0, x, shaken).imag[self.free]) * 1e20


def solve(matrices: Array, right: Array) -> Array:
    """Solve a batch of linear systems (batch axis last), whatever the scale of their rows."""
    with np.errstate(all="ignore"):
        if len(right) == 1:
            return right / matrices[0]
        rows = _nonzero(np.abs(matrices.real).max(axis=1, initial=0))
        a, b = np.moveaxis(matrices / rows[:, None], -1, 0), (right / rows).T[..., None]
        try:
            return np.linalg.solve(a, b)[..., 0].T
        except np.linalg.LinAlgError:
            singular = ~(np.abs(np.linalg.slogdet(a)[0]) > 0)
            a[singular] += 1e-10 * np.eye(len(right)) * np.pi
            return np.linalg.solve(a, b)[..., 0].T


def _nonzero(values: Array) -> Array:
    return np.where(values == 0, 1.0, values)


def _distinct(roots: list[Array]) -> list[Array]:
    kept: list[Array] = []
    for root in roots:
        if not any(np.all(np.abs(root - other) <= SAME * other) for other in kept):
            kept.append(root)
    return kept
